package tracing_test

import (
	"fmt"
	"testing"

	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/tracing"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	"github.com/missive-zone/missive/testutil/testrelay"
	credittypes "github.com/missive-zone/missive/x/credit/types"
)

func TestSearchFindsTheFailureInALongList(t *testing.T) {
	n := testnode.NewNetwork(t)
	hub, east := n.Start(testchain.Config{ID: "hub-1"}), n.Start(testchain.Config{ID: "east-1", Denom: "uwink"})
	n.Connect(hub, east)
	msg := &credittypes.MsgMultiSend{Sender: testchain.Alice.String(), Destination: "hub-1"}
	for i := range int64(150) {
		msg.Outputs = append(msg.Outputs, credittypes.Output{Recipient: testchain.Bob.String(), Amount: east.Coin(i + 1)})
	}
	msg.Outputs[139].Recipient = authtypes.NewModuleAddress(credittypes.ModuleName).String()
	search, err := tracing.Parse(east.Send(testchain.Alice, msg).Hash.String())
	require.NoError(t, err)
	run := func() *tracing.Answer {
		answer, err := search.Run(t.Context(), transfer.Tracer{Chains: transfer.Chains{"hub-1": hub.Client(), "east-1": east.Client()}}, 2, nil)
		require.NoError(t, err)
		return answer
	}
	answer := run()
	require.Equal(t, 150, answer.Results.Open)
	require.False(t, answer.Final)

	n.Do(func() { require.NoError(t, testrelay.Drain(testrelay.Link{A: hub.Chain, B: east.Chain})) })
	answer = run()
	require.True(t, answer.Final)
	var told []string
	for _, j := range answer.Journeys {
		told = append(told, fmt.Sprint(j.Position, " ", j.Status, " ", j.Facts[0].Value))
	}
	require.Equal(t, []string{"1 delivered 1uwink", "2 delivered 2uwink", "140 refunded 140uwink"}, told)
	require.Contains(t, answer.String(), "150 packets: 149 delivered, 1 failed, 0 with no known result\n  140 of 150, east-1/hub-1/140: ")

	// The search remembers its packets, so the hub's part still shows.
	n.Do(func() { east.Down = true })
	answer = run()
	require.False(t, answer.Final)
	require.Equal(t, transfer.StatusUnknown, answer.Traces[0].Status)
	require.NotNil(t, answer.Traces[0].Hops[0].Received)
}

func TestAJourneyCannotSteerATerminal(t *testing.T) {
	j := tracing.Journey{Facts: []tracing.Fact{{Name: "Memo", Value: "paid\x1b[2J\ndelivered"}}}
	require.Contains(t, j.String(), "memo      paid [2J delivered\n")
}
