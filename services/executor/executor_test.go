package executor

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// attested returns a packet that has its quorum and waits for a commit.
func attested(sender byte, nonce uint64) *worker.Packet {
	return &worker.Packet{
		Header: packet.Header{Path: packet.Path{Sender: packet.Address{sender}}, Nonce: nonce},
		Status: types.QueryPacketResponse{Verifications: []types.Verification{{Kind: types.KindULN, Quorum: true}}},
	}
}

func TestFailedPacketThatIsNilifiedGetsNoGasWithItsCommit(t *testing.T) {
	j, p := &job{cfg: DefaultConfig()}, attested(1, 1)
	costly := attempt{Delivery: types.Delivery{GasLimit: 10_000_000}}
	first, second := batch{job: j}, batch{job: j}
	j.addDelivery(&first, p, costly)
	require.EqualValues(t, 10_000_000, first.handlerGas)

	p.Fail(time.Now(), time.Minute)
	j.addDelivery(&second, p, costly)
	require.Empty(t, second.steps)
}

func TestPathThatSpoilsTransactionsIsSetApartAndThenRationed(t *testing.T) {
	j, now := &job{cfg: DefaultConfig()}, time.Now()
	hostile, honest, later := []*worker.Packet{attested(1, 1), attested(1, 2)}, attested(2, 1), attested(3, 1)
	all := []*worker.Packet{hostile[0], honest, hostile[1], later}
	j.isolate(now, all[:3])
	for range 3 {
		shared, isolated := plan(now, all)
		require.Equal(t, []*worker.Packet{later}, shared)
		require.Equal(t, hostile, isolated)
		j.isolate(now, isolated)
	}
	_, isolated := plan(now, all)
	require.Equal(t, []*worker.Packet{honest}, isolated)
}

func TestDropsCountTowardsTheGasOfABatch(t *testing.T) {
	b, postponed := batch{job: &job{cfg: Config{MaxGas: minBatchGas}}}, 0
	for range 2 {
		b.add(types.Step{Deliver: &types.Delivery{GasLimit: 1, Drops: make([]types.Drop, types.MaxDrops)}}, func() { postponed++ }, nil)
	}
	require.Len(t, b.steps, 1)
	require.Equal(t, 1, postponed)
}
