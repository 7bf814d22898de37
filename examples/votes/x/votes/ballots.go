package votes

import (
	"context"
	"errors"
	"fmt"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// ballot is a voter's choice, and the nonce of the packet that brought it.
type ballot struct {
	Yes   bool   `json:"yes"`
	Nonce uint64 `json:"nonce"`
}

type count struct {
	Yes int64 `json:"yes"`
	No  int64 `json:"no"`
}

func (c *count) add(b ballot, n int64) {
	if b.Yes {
		c.Yes += n
	} else {
		c.No += n
	}
}

func parseChoice(text string) (yes bool, err error) {
	if text != "yes" && text != "no" {
		return false, fmt.Errorf("a vote is yes or no, not %.20q", text)
	}
	return text == "yes", nil
}

// AllowPath takes ballots from any account of a chain that the endpoint knows. A plain account would take one peer.
func (v votes) AllowPath(ctx context.Context, path packet.Path) (bool, error) {
	chain, err := v.endpoint.RemoteChain(ctx, path.SrcEID)
	return chain != "", err
}

// Receive counts a ballot in place of the voter's last. Packets may arrive in any order, so the nonce decides which is last.
func (v votes) Receive(ctx context.Context, in endpointtypes.Received) error {
	yes, choiceErr := parseChoice(string(in.Packet.Message))
	chain, chainErr := v.endpoint.RemoteChain(ctx, in.Packet.Header.SrcEID)
	voter, here := chain+"/"+endpointtypes.FormatAddress(in.Packet.Header.Sender), sdk.UnwrapSDKContext(ctx).ChainID()
	last, lastErr := orZero(v.ballots.Get(ctx, voter))
	sum, sumErr := orZero(v.counts.Get(ctx, here))
	next := ballot{Yes: yes, Nonce: in.Packet.Header.Nonce}
	if err := errors.Join(choiceErr, chainErr, lastErr, sumErr); err != nil || next.Nonce < last.Nonce {
		return err
	}
	if last.Nonce > 0 {
		sum.add(last, -1)
	}
	sum.add(next, 1)
	return errors.Join(v.ballots.Set(ctx, voter, next), v.counts.Set(ctx, here, sum), v.unreported.Set(ctx, chain))
}

func orZero[T any](value T, err error) (T, error) {
	if errors.Is(err, collections.ErrNotFound) {
		return value, nil
	}
	return value, err
}
