package cmd

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testnode"
	credittypes "github.com/missive-zone/missive/x/credit/types"
)

func TestQueueCommandsSetAFeeAndTimeOutAPacket(t *testing.T) {
	network := testnode.NewNetwork(t)
	hub, east := network.Start(testchain.Config{ID: "hub-1"}), network.Start(testchain.Config{ID: "east-1"})
	network.Connect(hub, east)
	h := newHome(t)
	h.set("client.toml", "node", `"`+east.URL+`"`)
	h.set("client.toml", "chain-id", `"east-1"`)
	h.run("keys", "import-hex", "admin", hex.EncodeToString(testchain.Admin.Key.Key))
	tx := func(args ...string) error {
		_, err := h.try(append(append([]string{"tx", "queue"}, args...), "--from", "admin", "--yes", "--gas-prices", "0umsv")...)
		return err
	}

	require.NoError(t, tx("set-relay-fee", "hub-1", "umsv", "300", "100"))
	require.NoError(t, tx("set-alias", "hub-1", "ublink", "uclassic"))
	require.NoError(t, tx("fund-deposit", "hub-1", "777umsv"))
	require.NoError(t, tx("withdraw-deposit", "hub-1", "11umsv", testchain.Bob.String()))
	require.Contains(t, h.run("query", "queue", "deposits"), "766")
	require.Contains(t, h.run("query", "queue", "status", "hub-1"), "uclassic")

	alice := testchain.Alice
	east.Send(alice, &credittypes.MsgSend{
		Sender: alice.String(), Destination: "hub-1", Recipient: alice.String(), Amount: east.Coin(30), TimeoutTimestamp: uint64(time.Now().UnixNano()),
	})
	require.Contains(t, h.run("query", "queue", "fees", "hub-1"), alice.String())
	require.ErrorContains(t, tx("timeout", "hub-1", "1"), "--peer-node")
	require.ErrorContains(t, tx("timeout", "hub-1", "one", "--peer-node", hub.URL), "not a packet's number")
	require.ErrorContains(t, tx("timeout", "hub-1", "1", "--peer-node", east.URL), "serves east-1, not hub-1")
	require.ErrorContains(t, tx("timeout", "hub-1", "1", "--peer-node", hub.URL), "deadline has not passed")

	network.CatchUp()
	network.Await("the deadline has passed", func() bool { return time.Since(hub.Time()) < time.Second })
	require.NoError(t, tx("timeout", "hub-1", "1", "--peer-node", hub.URL))
	network.Do(func() { require.EqualValues(t, testchain.InitialBalance-400, east.Balance(alice.Address, east.Denom)) })
}
