package cmd

import (
	"regexp"
	"runtime"
	"strings"
)

// noise matches what gRPC and the SDK wrap around the cause of an error:
// status prefixes, source positions, gas figures and catch-all codes.
var noise = regexp.MustCompile(`rpc error: code = \w+ desc = ` +
	`|failed to convert address field to address: ` +
	`|failed to execute message; message index: 0: ` +
	`| ?\[[^\[\]\s]+\.go:\d+\]` +
	`| with gas used: '\d+'` +
	`|: unknown request$`)

// advice says what to do about the failures that the SDK reports only by their symptom.
var advice = []struct{ symptom, remedy string }{
	{"failed to initialize database: resource temporarily unavailable", "another process is using this home's data folder; stop it first"},
	{"post failed: ", "is the chain running? Name it with --home or --node"},
	{".info: key not found", "`missived keys list` shows the keys in a --home"},
	{" not found: key not found", "an account exists once it has been sent tokens on that chain"},
	{"decoding bech32 failed", "an address looks like msv1…"},
}

// recoverError turns a panic with an error into that error, which is how the
// SDK reports a bad genesis or unreadable state. A bug keeps its stack trace.
func recoverError(err *error) {
	switch cause := recover().(type) {
	case nil:
	case runtime.Error:
		panic(cause)
	case error:
		*err = cause
	default:
		panic(cause)
	}
}

// plainError reads as one line that names its cause.
type plainError struct{ cause error }

func (e plainError) Unwrap() error { return e.cause }

func (e plainError) Error() string {
	line := strings.Join(strings.Fields(noise.ReplaceAllString(e.cause.Error(), "")), " ")
	for _, a := range advice {
		if strings.Contains(line, a.symptom) {
			return line + " (" + a.remedy + ")"
		}
	}
	return line
}
