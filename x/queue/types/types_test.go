package types_test

import (
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/x/queue/types"
)

// Each byte of fates decides what happens to one packet.
func FuzzStepsSurviveTheirEvents(f *testing.F) {
	f.Add(uint32(60), []byte{0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 3, 2, 0})
	f.Add(uint32(0), make([]byte, 200))
	f.Fuzz(func(t *testing.T, before uint32, fates []byte) {
		var steps, single types.Steps
		onward := uint64(0)
		for i, fate := range fates[:min(len(fates), 200)] {
			id, result, next := types.PacketID{ChainID: "east-1", Sequence: uint64(before) + uint64(i) + 1}, types.NewResult(nil), types.PacketID{}
			switch fate % 4 {
			case 1:
				result = types.NewResult(types.ErrLoop)
				result.ChainID = "hub-1"
			case 2, 3:
				onward += uint64(fate%4 - 1)
				result.Status, next = types.StatusForwarded, types.PacketID{ChainID: "west-1", Sequence: onward}
			}
			steps.Add(types.StepReceived, id, result, next)
			single = append(single, types.Step{Kind: types.StepReceived, ChainID: id.ChainID, First: id.Sequence, Last: id.Sequence, Result: result, Next: next})
		}
		for _, want := range single {
			id := types.PacketID{ChainID: want.ChainID, Sequence: want.First}
			got, found := types.FindStep(search(steps, types.StepQuery(want.Kind, id)), want.Kind, id)
			require.True(t, found)
			require.Equal(t, want, got)
		}
	})
}

// search returns the events that a node's index would find.
func search(steps types.Steps, query string) (hits []abci.Event) {
	for _, step := range steps {
		event := abci.Event(step.Event())
		for _, attribute := range event.Attributes {
			if query == event.Type+"."+attribute.Key+"='"+attribute.Value+"'" {
				hits = append(hits, event)
			}
		}
	}
	return hits
}

func TestAlikePacketsShareOneStep(t *testing.T) {
	var steps types.Steps
	for sequence := range uint64(100) {
		steps.Add(types.StepSettled, types.PacketID{ChainID: "hub-1", Sequence: sequence + 1}, types.NewResult(nil), types.PacketID{})
	}
	require.Equal(t, types.Steps{{Kind: types.StepSettled, ChainID: "hub-1", First: 1, Last: 100, Result: types.NewResult(nil)}}, steps)
}

func TestResultKeepsOnlyTheCode(t *testing.T) {
	result := types.NewResult(types.ErrNoRoute.Wrap("wording that may change"))
	require.Equal(t, types.Result{Status: types.StatusError, Codespace: "queue", Code: 15}, result)
	result.ChainID = "hub-1"
	require.Equal(t, "no route to the chain (queue code 15, at hub-1)", result.Reason())
}

func TestHeightDeadlineEndsWithItsRevision(t *testing.T) {
	packet := types.Packet{Destination: "west-1", TimeoutHeight: 100}
	require.False(t, packet.Expired("west-1", clienttypes.NewHeight(1, 99), 0))
	require.True(t, packet.Expired("west-1", clienttypes.NewHeight(1, 100), 0))
	require.True(t, packet.Expired("west-1", clienttypes.NewHeight(2, 1), 0), "a restart from height 1 must not revive it")
	require.False(t, packet.Expired("hub-1", clienttypes.NewHeight(1, 500), 0))
}

func TestChainIDsCannotCollideInKeys(t *testing.T) {
	for _, id := range []string{"", "a:out", "a*", "a b", "a/b", "a'b", "a\x00", "é", strings.Repeat("a", types.MaxChainIDLength+1)} {
		require.ErrorIs(t, types.ValidateChainID(id), types.ErrInvalidRequest, id)
	}
	require.NoError(t, types.ValidateChainID("Cosmos_hub.test-4"))
}
