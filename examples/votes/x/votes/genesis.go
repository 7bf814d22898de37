package votes

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"cosmossdk.io/collections"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"
)

// genesis is all the state that outlasts a block.
type genesis struct {
	Ballots map[string]ballot `json:"ballots"`
	Counts  map[string]count  `json:"counts"`
}

func (votes) DefaultGenesis(codec.JSONCodec) json.RawMessage { return []byte("{}") }

func (votes) ValidateGenesis(_ codec.JSONCodec, _ client.TxEncodingConfig, text json.RawMessage) error {
	return json.Unmarshal(text, new(genesis))
}

// InitGenesis and ExportGenesis panic, as the SDK gives them no other way to fail.
func (v votes) InitGenesis(ctx sdk.Context, _ codec.JSONCodec, text json.RawMessage) {
	var state genesis
	err := json.Unmarshal(text, &state)
	if err := errors.Join(err, load(ctx, v.ballots, state.Ballots), load(ctx, v.counts, state.Counts)); err != nil {
		panic(err)
	}
}

func (v votes) ExportGenesis(ctx sdk.Context, _ codec.JSONCodec) json.RawMessage {
	ballots, ballotsErr := dump(ctx, v.ballots)
	counts, countsErr := dump(ctx, v.counts)
	text, err := json.Marshal(genesis{ballots, counts})
	if err := errors.Join(ballotsErr, countsErr, err); err != nil {
		panic(err)
	}
	return text
}

// load writes in order of key, which every validator must do alike.
func load[V any](ctx context.Context, to collections.Map[string, V], values map[string]V) error {
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if err := to.Set(ctx, key, values[key]); err != nil {
			return err
		}
	}
	return nil
}

func dump[V any](ctx context.Context, from collections.Map[string, V]) (map[string]V, error) {
	values := map[string]V{}
	return values, from.Walk(ctx, nil, func(key string, value V) (bool, error) {
		values[key] = value
		return false, nil
	})
}
