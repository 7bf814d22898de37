package transfer

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/cometbft/cometbft/crypto/tmhash"

	"github.com/missive-zone/missive/client/chain"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// MaxFound is the most packets that Find returns for one transaction.
const MaxFound = 1000

var (
	// ErrBadQuery means that a text names neither a packet nor a transaction.
	ErrBadQuery = errors.New("expected a transaction hash of 64 hex digits, or a packet as FROM/TO/SEQUENCE such as east-1/hub-1/7")
	// ErrNotFound means that no known chain has the transaction, or that it sent no packet.
	ErrNotFound = errors.New("no packet found")
)

// Ref names a packet by the queue that it entered.
type Ref struct {
	From     string `json:"from"`
	To       string `json:"to"`
	Sequence uint64 `json:"sequence"`
}

// String returns the form that ParseRef reads.
func (r Ref) String() string { return r.From + "/" + r.ID().String() }

// ID returns the packet's name on the chain that sent it.
func (r Ref) ID() queuetypes.PacketID {
	return queuetypes.PacketID{ChainID: r.To, Sequence: r.Sequence}
}

// ParseRef reads FROM/TO/SEQUENCE, where TO is the next hop and not always the destination.
func ParseRef(text string) (Ref, error) {
	if parts := strings.Split(strings.TrimSpace(text), "/"); len(parts) == 3 {
		sequence, err := strconv.ParseUint(parts[2], 10, 64)
		if err == nil && sequence > 0 && queuetypes.ValidateChainID(parts[0]) == nil && queuetypes.ValidateChainID(parts[1]) == nil {
			return Ref{From: parts[0], To: parts[1], Sequence: sequence}, nil
		}
	}
	return Ref{}, fmt.Errorf("%.80q: %w", text, ErrBadQuery)
}

// Name returns the name by which other chains know one: its id, unless it has set another.
func Name(ctx context.Context, c *chain.Client) (string, error) {
	res, err := queuetypes.NewQueryClient(c).Params(ctx, &queuetypes.QueryParamsRequest{})
	if err != nil {
		return "", err
	}
	return cmp.Or(res.Params.LocalChainID, c.ChainID()), nil
}

// Sent returns the first MaxFound packets that a transaction of the named chain sent.
func Sent(from string, result *chain.Result) []Ref {
	var refs []Ref
	for _, step := range queuetypes.ParseSteps(result.Events) {
		for sequence := step.First; step.Kind == queuetypes.StepSent && sequence <= step.Last && len(refs) < MaxFound; sequence++ {
			refs = append(refs, Ref{From: from, To: step.ChainID, Sequence: sequence})
		}
	}
	return refs
}

// ParseHash reads a transaction's hash, with or without 0x.
func ParseHash(text string) (hash []byte, ok bool) {
	hash, err := hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(text), "0x"))
	return hash, err == nil && len(hash) == tmhash.Size
}

// Find returns the packets that a user's text names: one packet, as ParseRef
// reads it, or those sent by the transaction with that hash on any of the chains.
func (c Chains) Find(ctx context.Context, text string) ([]Ref, error) {
	hash, ok := ParseHash(text)
	if !ok {
		ref, err := ParseRef(text)
		if err != nil {
			return nil, err
		}
		return []Ref{ref}, nil
	}
	tx, err := First(ctx, Tracer{Chains: c}, fmt.Sprintf("transaction %X", hash), func(ctx context.Context, name string, node *chain.Client) (*Committed, error) {
		return Lookup(ctx, name, node, hash)
	})
	if err != nil {
		return nil, err
	}
	if refs := Sent(tx.Chain, tx.Result); tx.Failure == nil && len(refs) > 0 {
		return refs, nil
	}
	return nil, tx.SentNothing()
}

// Committed is a transaction in a block of the named chain.
type Committed struct {
	*chain.Result
	Chain   string
	Failure error
}

// Lookup returns a transaction, or nil if the node's index lacks it.
func Lookup(ctx context.Context, name string, node *chain.Client, hash []byte) (*Committed, error) {
	result, err := node.LookupTx(ctx, hash)
	if result == nil {
		return nil, err
	}
	return &Committed{Result: result, Chain: name, Failure: err}, nil
}

// SentNothing returns ErrNotFound with the reason why a transaction has no packet.
func (tx *Committed) SentNothing() error {
	if tx.Failure != nil {
		return fmt.Errorf("%w: the transaction failed on %s: %w", ErrNotFound, tx.Chain, tx.Failure)
	}
	return fmt.Errorf("%w: the transaction, on %s, sent none", ErrNotFound, tx.Chain)
}
