package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	errorsmod "cosmossdk.io/errors"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"google.golang.org/grpc/status"
)

var (
	// ErrUnreachable means that the node gave no answer.
	ErrUnreachable = errors.New("cannot reach the node")
	// ErrWrongChain means that the node serves another chain.
	ErrWrongChain = errors.New("wrong chain")
	// ErrStale means that the node answers, but lacks the chain's new blocks, or that there are none.
	ErrStale = errors.New("no current block")
	// ErrClosed means that the client was closed.
	ErrClosed = errors.New("the chain client is closed")
	// ErrNoAccount means that the chain has never seen the account.
	ErrNoAccount = errors.New("the account does not exist")
	// ErrReplaced means that another transaction used this one's sequence, so
	// this one can never be committed and its messages are safe to send again.
	ErrReplaced = errors.New("another transaction from the same account took this one's place")
	// ErrDropped means that a transaction left the mempool, and was refused when offered again or abandoned.
	ErrDropped = errors.New("the node dropped the transaction")
	// ErrPruned means that the node no longer keeps what it was asked for. From
	// Pending.Wait it means that the transaction may or may not have been committed.
	ErrPruned = errors.New("the node has pruned that height")
	// ErrTxTooLarge means that a transaction is above MaxTxBytes.
	ErrTxTooLarge = errors.New("the transaction is too large")
)

// TxError is a chain's refusal of a transaction. errors.Is matches it against
// the errors that modules register, such as sdkerrors.ErrOutOfGas. A refusal
// during simulation has no code: use errors.As and read Log.
type TxError struct {
	Codespace string
	Code      uint32
	Log       string
	// Height is the block that holds the failed transaction, or 0 if it never entered one.
	Height int64
}

var (
	messageIndex     = regexp.MustCompile(`failed to execute message; message index: (\d+): `)
	expectedSequence = regexp.MustCompile(`account sequence mismatch, expected (\d+)`)
	prunedHeight     = regexp.MustCompile(`lowest height is \d+|could not find (results|validator set) for height|not persisting finalize block responses`)
	prunedState      = regexp.MustCompile(`failed to load state at height|version does not exist|ensure height has not been pruned`)
	logNoise         = regexp.MustCompile(`rpc error: code = \w+ desc = | \[[^\]\s]+\.go:\d+\]| with gas used: '\d+'(: unknown request)?`)
)

// Error returns the chain's reason on one line.
func (e *TxError) Error() string { return tidy(e.Log) }

// Is reports whether target is the registered error with this code. Without a
// code it looks for the target's text at the end of the reason.
func (e *TxError) Is(target error) bool {
	registered, ok := target.(*errorsmod.Error)
	if !ok {
		return false
	}
	if e.Code == 0 {
		return strings.HasSuffix(e.Error(), registered.Error())
	}
	return registered.Codespace() == e.Codespace && registered.ABCICode() == e.Code
}

// MessageIndex returns the position of the message that failed, if one did.
func (e *TxError) MessageIndex() (int, bool) {
	index, ok := firstNumber(messageIndex, e.Log)
	return int(index), ok
}

// Reason returns an error from a query or a transaction as one line for a
// person, without the status codes and source positions that nodes add.
func Reason(err error) string {
	if s, ok := err.(interface{ GRPCStatus() *status.Status }); ok {
		return tidy(s.GRPCStatus().Message())
	}
	return tidy(err.Error())
}

func tidy(log string) string {
	log, _, _ = strings.Cut(log, "\n")
	return logNoise.ReplaceAllString(messageIndex.ReplaceAllString(log, ""), "")
}

// wantedSequence reads the sequence that the chain expects from its refusal of another.
func wantedSequence(err error) (uint64, bool) {
	var refusal *TxError
	if !errors.As(err, &refusal) {
		return 0, false
	}
	return firstNumber(expectedSequence, refusal.Log)
}

func firstNumber(pattern *regexp.Regexp, text string) (uint64, bool) {
	match := pattern.FindStringSubmatch(text)
	if match == nil {
		return 0, false
	}
	n, err := strconv.ParseUint(match[1], 10, 63)
	return n, err == nil
}

// rpcError tells a node's own refusal from a failure to get an answer.
func (c *Client) rpcError(err error) error {
	var refusal *rpctypes.RPCError
	if errors.As(err, &refusal) {
		if prunedHeight.MatchString(refusal.Data) {
			return fmt.Errorf("%w: %s answered: %.1000s", ErrPruned, c.host(), refusal.Data)
		}
		return fmt.Errorf("the node at %s answered: %.1000s", c.host(), strings.TrimSpace(refusal.Message+": "+refusal.Data))
	}
	if errors.Is(err, context.Canceled) {
		return context.Canceled
	}
	var request *url.Error
	if errors.As(err, &request) {
		err = request.Err
	}
	if isAway(err) {
		return err
	}
	return fmt.Errorf("%w at %s: %w", ErrUnreachable, c.host(), err)
}

// isAway reports a failure to get an answer from a node of the chain.
func isAway(err error) bool {
	return errors.Is(err, ErrUnreachable) || errors.Is(err, ErrWrongChain) || errors.Is(err, ErrClosed) || errors.Is(err, context.Canceled)
}

func unreachable(e *endpoint, cause error) error {
	return fmt.Errorf("%w at %s: %w", ErrUnreachable, e.name, cause)
}

// unsent marks the failure of a request that is known not to have reached the node.
type unsent struct{ error }

func (u unsent) Unwrap() error { return u.error }

// also joins errors on one line. Either may be nil.
func also(first, second error) error {
	if first == nil || second == nil {
		return cmp.Or(first, second)
	}
	return fmt.Errorf("%w; %w", first, second)
}
