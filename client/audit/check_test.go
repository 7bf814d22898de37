package audit_test

import (
	"testing"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/client/audit"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// booksWith returns the books of a chain that holds so much uwink. It has no connection yet.
func booksWith(name string, origin credittypes.Origin, supply int64) *audit.Books {
	return &audit.Books{
		Name: name, Supply: sdk.NewCoins(sdk.NewInt64Coin("uwink", supply)),
		Credit: credittypes.GenesisState{Tokens: []credittypes.Token{{Denom: "uwink", Origin: origin}}},
	}
}

// settleBetween adds a connection over which one packet has brought 100uwink, and been cleaned up.
func settleBetween(from, to *audit.Books) {
	out, in := queuetypes.NewConnection(to.Name, ""), queuetypes.NewConnection(from.Name, "")
	out.OutHead, out.OutNext, in.InHead, in.InNext = 2, 2, 2, 2
	sent, taken := credittypes.NewAccount(to.Name, "uwink"), credittypes.NewAccount(from.Name, "uwink")
	sent.TotalOut, taken.TotalIn = math.NewInt(100), math.NewInt(100)
	from.Queues, from.Credit.Accounts = append(from.Queues, queuetypes.ConnectionGenesis{Connection: out}), append(from.Credit.Accounts, sent)
	to.Queues, to.Credit.Accounts = append(to.Queues, queuetypes.ConnectionGenesis{Connection: in}), append(to.Credit.Accounts, taken)
}

func TestNodeThatLagsByACleanupIsUnknownAndNotWrong(t *testing.T) {
	east, hub := booksWith("east-1", credittypes.OriginNative, 900), booksWith("hub-1", credittypes.OriginForeign, 100)
	settleBetween(east, hub)
	require.Empty(t, audit.Check(east, hub).Findings)

	// East, as it was before the receipt.
	transfer := credittypes.Transfer{Sender: []byte{1}, Recipient: []byte{2}, Denom: "uwink", Amount: math.NewInt(100)}
	data, err := transfer.Marshal()
	require.NoError(t, err)
	queue, account := &east.Queues[0], &east.Credit.Accounts[0]
	queue.Connection.OutHead = 1
	queue.OutEntries = []queuetypes.OutEntry{{Packet: queuetypes.Packet{Sequence: 1, Type: credittypes.PacketType, Data: data}}}
	account.TotalOut, account.Escrow, east.Escrow = math.ZeroInt(), transfer.Amount, sdk.NewCoins(transfer.Coin())

	findings := audit.Check(east, hub).Findings
	require.Len(t, findings, 1)
	require.True(t, findings[0].Unknown, findings[0].String())
}

func TestTokensMayBeMintedAgainOnlyForAChainThatIsGone(t *testing.T) {
	east := booksWith("east-1", credittypes.OriginNative, 900)
	hub, west := booksWith("hub-1", credittypes.OriginForeign, 100), booksWith("west-1", credittypes.OriginForeign, 100)
	settleBetween(east, hub)
	settleBetween(hub, west)
	hub.Queues[1].Connection.State, hub.Credit.Accounts[1].Resolved = queuetypes.StateClosed, math.NewInt(100)
	require.Empty(t, audit.Check(east, hub).Findings)

	findings := audit.Check(east, hub, west).Findings
	require.Len(t, findings, 1)
	require.Equal(t, "wrong: hub-1 ⇄ east-1, west-1: hub-1 holds 100uwink, but its connections account for 0", findings[0].String())
}
