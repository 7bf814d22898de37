package transfer

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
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

// Find returns the packets that a user's text names: one packet, as ParseRef
// reads it, or those sent by the transaction with that hash on any of the chains.
func (c Chains) Find(ctx context.Context, text string) ([]Ref, error) {
	hash, err := hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(text), "0x"))
	if err != nil || len(hash) != tmhash.Size {
		ref, err := ParseRef(text)
		if err != nil {
			return nil, err
		}
		return []Ref{ref}, nil
	}
	var asked []string
	for _, name := range c.names() {
		lookupCtx, cancel := context.WithTimeout(ctx, chainPatience)
		result, err := c[name].LookupTx(lookupCtx, hash)
		cancel()
		switch {
		case result == nil && err != nil:
			asked = append(asked, fmt.Sprintf("%s (%s)", name, chain.Reason(err)))
		case result == nil:
			asked = append(asked, name)
		case err != nil:
			return nil, fmt.Errorf("%w: the transaction failed on %s: %w", ErrNotFound, name, err)
		default:
			if refs := Sent(name, result); len(refs) > 0 {
				return refs, nil
			}
			return nil, fmt.Errorf("%w: the transaction, on %s, sent none", ErrNotFound, name)
		}
	}
	return nil, fmt.Errorf("%w: transaction %X is not on %s", ErrNotFound, hash, strings.Join(asked, ", "))
}

func (c Chains) names() []string { return slices.Sorted(maps.Keys(c)) }
