package cli

import (
	"fmt"
	"path"
	"regexp"
	"runtime"
	"strings"
)

// noise matches what gRPC and the SDK wrap around the cause of an error:
// status prefixes, source positions, stacks, gas figures and catch-all codes.
var noise = regexp.MustCompile(`rpc error: code = \w+ desc = ` +
	`|failed to convert address field to address: ` +
	`|failed to execute message; message index: 0: ` +
	`| ?\[[^\[\]\s]+\.go:\d+\]` +
	`| with gas used: '\d+'` +
	`|\s*stack:\s+goroutine (?s:.*)` +
	`|error in json rpc client, with http response metadata: \([^)]*\)\. ` +
	`|RPC error -32603 - Internal error: ` +
	`| for "--\d+" flag` + // A generated command's name for an argument.
	`|: unknown request$`)

// noAccount is also how the SDK reports that other things are missing.
const noAccount = " not found: key not found"

// advice says what to do about the failures that the SDK reports only by their symptom.
var advice = []struct{ symptom, remedy string }{
	{"failed to initialize database: resource temporarily unavailable", "another process is using this home's data folder; stop it first"},
	{"post failed: ", "is the chain running? Name it with --home or --node"},
	{".info: key not found", "`missived keys list` shows the keys in a --home"},
	{noAccount, "an account exists once it has been sent tokens on that chain"},
	{"failed to generate ledger key", "plug the Ledger in, unlock it and open its Cosmos app"},
	{"decoding bech32 failed", "an address looks like msv1…"},
}

// Recover turns a panic into an error, when deferred. That is how the SDK reports a bad genesis,
// unreadable state and a number that is too large. A bug keeps the place where it happened.
func Recover(err *error) {
	switch cause := recover().(type) {
	case nil:
	case runtime.Error:
		*err = fmt.Errorf("%w, in %s", cause, panicSite())
	case error:
		*err = cause
	default:
		*err = fmt.Errorf("%v", cause)
	}
}

func panicSite() string {
	callers := make([]uintptr, 16)
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers)])
	for {
		if frame, more := frames.Next(); !more || !strings.HasPrefix(frame.Function, "runtime.") {
			return fmt.Sprintf("%s, line %d", path.Base(frame.Function), frame.Line)
		}
	}
}

// Plain returns an error that reads as one line, which names its cause and repeats no recovery phrase.
func Plain(cause error) error { return plainError{cause} }

type plainError struct{ cause error }

func (e plainError) Unwrap() error { return e.cause }

func (e plainError) Error() string {
	line := hidePhrases(strings.Join(strings.Fields(noise.ReplaceAllString(e.cause.Error(), "")), " "))
	for _, a := range advice {
		if strings.Contains(line, a.symptom) && (a.symptom != noAccount || strings.Contains(line, "account ")) {
			return line + " (" + a.remedy + ")"
		}
	}
	return line
}
