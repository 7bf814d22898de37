package main

import (
	"regexp"
	"strings"
)

// noise matches what gRPC and the SDK wrap around the cause of an error:
// status prefixes, source positions, gas figures and catch-all codes.
var noise = regexp.MustCompile(`rpc error: code = \w+ desc = ` +
	`|failed to execute message; message index: 0: ` +
	`| ?\[[^\[\]\s]+\.go:\d+\]` +
	`| with gas used: '\d+'` +
	`|: unknown request$`)

// plainError returns the error as one line that names its cause.
func plainError(err error) string {
	return strings.Join(strings.Fields(noise.ReplaceAllString(err.Error(), "")), " ")
}
