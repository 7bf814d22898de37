package endpoint_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

func TestPacketGoesSentVerifiedReceivedAndNeverPastAGap(t *testing.T) {
	b := newBench(t, module)
	first, second := newPacket(toBob, 1, "first"), newPacket(toBob, 2, "second")
	require.Equal(t, types.StateSent, b.status(second.Header, "").State)

	b.verify(second)
	status := b.status(second.Header, "")
	require.Equal(t, types.StateVerified, status.State)
	require.False(t, status.Executable)
	b.refuses(types.ErrInvalidNonce, deliver(second))
	b.refuses(types.ErrInvalidNonce, clearPacket(second))

	b.verify(first)
	require.True(t, b.status(second.Header, "").Executable)
	b.refuses(types.ErrPayloadHashNotFound, deliver(newPacket(toBob, 2, "forged")))
	b.do(deliver(second), deliver(first))
	require.Equal(t, []string{"second", "first"}, b.inbox(bob))
	require.Equal(t, types.StateReceived, b.status(first.Header, "").State)

	b.refuses(types.ErrPayloadHashNotFound, deliver(first))
	b.do(attest(dvns[0], first))
	b.refuses(types.ErrPathNotVerifiable, commit(first))
}

func TestSkipNilifyAndBurn(t *testing.T) {
	b := newBench(t, module)
	p := func(nonce uint64) packet.Packet { return newPacket(toBob, nonce, fmt.Sprint(nonce)) }
	b.verify(p(2), p(3), p(5))
	b.refuses(types.ErrInvalidNonce, skip(p(4).Header))
	b.do(skip(p(1).Header))
	require.EqualValues(t, 3, b.channel(toBob).InboundNonce)

	b.refuses(types.ErrPayloadHashNotFound, nilify(p(3).Header, packet.EmptyHash()))
	b.refuses(types.ErrInvalidNonce, nilify(p(1).Header, packet.EmptyHash()))
	b.refuses(types.ErrInvalidNonce, burn(p(2).Header, p(2).PayloadHash()))
	b.do(nilify(p(3).Header, p(3).PayloadHash()), nilify(p(4).Header, packet.EmptyHash()), deliver(p(5)))
	require.Equal(t, types.StateNilified, b.status(p(3).Header, "").State)
	b.refuses(types.ErrPayloadHashNotFound, deliver(p(3)))

	b.verify(p(3))
	b.do(deliver(p(3)), burn(p(2).Header, p(2).PayloadHash()), burn(p(4).Header, packet.NilHash()))
	require.Equal(t, []string{"5", "3"}, b.inbox(bob))
	require.Equal(t, &types.QueryChannelResponse{InboundNonce: 5, LazyNonce: 5}, b.channel(toBob))
}

func TestHighestNonceDoesNotWrap(t *testing.T) {
	b := newBench(t, module)
	outbound := types.Path{SrcEid: hubEID, Sender: alice, DstEid: eastEID, Receiver: bob}
	b.reset(with(standardGenesis(hubEID, eastEID, "east-1"), func(g *types.GenesisState) {
		g.Inbound = []types.Inbound{{Path: types.NewPath(toBob), LazyNonce: math.MaxUint64 - 2}}
		g.Outbound = []types.Outbound{{Path: outbound, Nonce: math.MaxUint64, Revision: 1}}
	}))
	last := newPacket(toBob, math.MaxUint64, "last")
	b.verify(last, newPacket(toBob, math.MaxUint64-1, ""))
	b.do(deliver(last))
	b.refuses(types.ErrInvalidNonce, skip(packet.Header{Path: toBob}))
	b.refuses(types.ErrInvalidNonce, send(eastEID, "one too many"))
	b.roundTrip()
}

// backlogGas returns what each operation costs, on its own, beside a backlog.
// With gap set, nonce 1 is missing and the backlog waits behind it; otherwise
// every packet of the backlog has been tried and has failed.
func backlogGas(t *testing.T, size uint64, gap bool) map[string]uint64 {
	b := newBench(t, module)
	p := func(nonce uint64) packet.Packet { return newPacket(toModule, nonce, "payload") }
	b.app.receive = failing
	for nonce := uint64(2); nonce <= size+1; nonce++ {
		b.verify(p(nonce))
	}
	if !gap {
		b.verify(p(1))
		for nonce := uint64(1); nonce <= size; nonce++ {
			b.refuses(types.ErrAppFailed, deliver(p(nonce)))
		}
	}
	last, gas := size+1, map[string]uint64{}
	measure := func(name string, want error, msgs ...sdk.Msg) {
		trial := *b
		trial.ctx, _ = b.ctx.CacheContext()
		trial.do(msgs[:len(msgs)-1]...)
		require.ErrorIs(t, trial.try(msgs[len(msgs)-1]), want, name)
		gas[name] = trial.gas
	}
	if gap {
		measure("deliver past the gap", types.ErrInvalidNonce, deliver(p(last)))
		measure("fill the gap", nil, attest(dvns[0], p(1)), commit(p(1)))
		measure("skip the gap", nil, skip(p(1).Header))
		measure("nilify the gap", nil, nilify(p(1).Header, packet.EmptyHash()))
		measure("join two runs", nil, attest(dvns[0], p(last+2)), commit(p(last+2)), attest(dvns[0], p(last+1)), commit(p(last+1)))
		b.verify(p(1))
	}
	require.Equal(t, last, b.channel(toModule).InboundNonce)
	measure("failing delivery", types.ErrAppFailed, deliver(p(last)))
	b.app.receive = nil
	measure("attest", nil, attest(dvns[0], p(last+1)))
	measure("commit", nil, attest(dvns[0], p(last+1)), commit(p(last+1)))
	measure("deliver the last", nil, deliver(p(last)))
	measure("deliver the first", nil, deliver(p(1)))
	measure("deliver in order", nil, with(deliver(p(1)), func(m *types.MsgDeliver) { m.Delivery.InOrder = true }))
	measure("clear the last", nil, clearPacket(p(last)))
	measure("skip the next", nil, skip(p(last+1).Header))
	measure("nilify", nil, nilify(p(last).Header, p(last).PayloadHash()))
	measure("burn", nil, clearPacket(p(last)), burn(p(2).Header, p(2).PayloadHash()))
	measure("send", nil, send(eastEID, "payload"))
	return gas
}

func TestGasDoesNotGrowWithTheBacklog(t *testing.T) {
	for name, gap := range map[string]bool{"undeliverable packets": false, "packets behind a gap": true} {
		t.Run(name, func(t *testing.T) {
			small, large := backlogGas(t, 10, gap), backlogGas(t, 10_000, gap)
			for _, operation := range slices.Sorted(maps.Keys(small)) {
				t.Logf("%-22s %6d gas after 10, %6d after 10,000", operation, small[operation], large[operation])
				require.InEpsilon(t, small[operation], large[operation], 0.10, operation)
			}
		})
	}
}

func TestGasPaysForTheStateThatIsHeld(t *testing.T) {
	b := newBench(t, module)
	size := func() (bytes uint64) {
		for key, value := range b.dump() {
			bytes += uint64(len(key) + len(value))
		}
		return bytes
	}
	long := strings.Repeat("x", 10_000)
	p := newPacket(toBob, 1, long)
	b.verify(p)
	for _, msg := range []sdk.Msg{
		send(eastEID, ""), send(eastEID, long), attest(alice, p), deliver(p),
		&types.MsgSendCompose{From: alice, To: bob, Guid: p.GUID.String(), Message: p.Message},
	} {
		before := size()
		b.do(msg)
		require.Greater(t, size(), before, "%T", msg)
		require.Greater(t, b.gas, (size()-before)*b.ctx.KVGasConfig().WriteCostPerByte, "%T", msg)
	}
}

// plainChannel is the channel by its definition, with the walk that the keeper avoids.
type plainChannel struct {
	lazy  uint64
	slots map[uint64]packet.Hash
	// dropped holds the nonces that the app chose to close.
	dropped  map[uint64]bool
	received map[uint64]int
}

func (c *plainChannel) inbound() uint64 {
	n := c.lazy
	for c.slots[n+1] != packet.EmptyHash() {
		n++
	}
	return n
}

func (c *plainChannel) closed(n uint64) bool { return n <= c.lazy && c.slots[n] == packet.EmptyHash() }

func (c *plainChannel) close(n uint64) {
	c.lazy = max(c.lazy, n)
	delete(c.slots, n)
}

// act tries one random operation, and requires that it succeeds exactly when the definition allows it.
func (c *plainChannel) act(b *bench, rng *rand.Rand, p packet.Packet) {
	n, slot := p.Header.Nonce, c.slots[p.Header.Nonce]
	outcome := func(allowed bool, msg sdk.Msg) bool {
		err := b.try(msg)
		require.Equal(b, allowed, err == nil, "%T of nonce %d: %v", msg, n, err)
		return allowed
	}
	deliverable := n <= c.inbound() && slot == p.PayloadHash()
	switch roll := rng.IntN(100); {
	case roll < 45:
		if b.do(attest(dvns[0], p)); outcome(!c.closed(n), commit(p)) {
			c.slots[n] = p.PayloadHash()
		}
	case roll < 80:
		if outcome(deliverable && !strings.HasSuffix(string(p.Message), "poison"), deliver(p)) {
			c.close(n)
		}
	case roll < 84:
		if outcome(deliverable, clearPacket(p)) {
			c.close(n)
			c.dropped[n] = true
		}
	case roll < 88:
		if rng.IntN(4) == 0 {
			n = c.inbound() + 1
		}
		if outcome(n == c.inbound()+1, skip(packet.Header{Path: p.Header.Path, Nonce: n})) {
			c.close(n)
			c.dropped[n] = true
		}
	case roll < 95:
		if outcome(!c.closed(n), nilify(p.Header, slot)) {
			c.slots[n] = packet.NilHash()
		}
	default:
		if outcome(slot != packet.EmptyHash() && n <= c.lazy, burn(p.Header, slot)) {
			c.close(n)
			c.dropped[n] = true
		}
	}
}

func TestExactlyOnceAndNoSkipping(t *testing.T) {
	const nonces, steps = 40, 600
	b := newBench(t, module)
	paths := []packet.Path{toModule, {SrcEID: eastEID, Sender: address(bob), DstEID: hubEID, Receiver: address(module)}}
	for seed := range uint64(20) {
		t.Logf("seed %d", seed)
		rng := rand.New(rand.NewPCG(seed, 0))
		b.reset(standardGenesis(hubEID, eastEID, "east-1"))
		channels := map[packet.Path]*plainChannel{}
		for _, path := range paths {
			channels[path] = &plainChannel{slots: map[uint64]packet.Hash{}, dropped: map[uint64]bool{}, received: map[uint64]int{}}
		}
		b.app.receive = func(_ sdk.Context, r types.Received) error {
			if strings.HasSuffix(string(r.Packet.Message), "poison") {
				return errScripted
			}
			c, n := channels[r.Packet.Header.Path], r.Packet.Header.Nonce
			for earlier := uint64(1); earlier < n; earlier++ {
				require.True(t, c.slots[earlier] != packet.EmptyHash() || c.received[earlier] == 1 || c.dropped[earlier], "nonce %d passed %d", n, earlier)
			}
			c.received[n]++
			return nil
		}
		for step := range steps {
			path := paths[rng.IntN(len(paths))]
			c, text := channels[path], []string{"message", "message", "message", "poison"}[rng.IntN(4)]
			c.act(b, rng, newPacket(path, rng.Uint64N(min(c.inbound()+12, nonces+1)), text))
			channel := b.channel(path)
			require.Equal(t, []uint64{c.inbound(), c.lazy, uint64(len(c.slots))}, []uint64{channel.InboundNonce, channel.LazyNonce, uint64(len(channel.Slots))})
			if step%200 == 199 {
				b.roundTrip()
			}
		}

		// Whatever happened, every packet that the app did not drop can still arrive, once.
		for _, path := range paths {
			c := channels[path]
			for n := uint64(1); n <= nonces; n++ {
				p := newPacket(path, n, "message")
				if b.do(attest(dvns[0], p)); b.try(commit(p)) == nil {
					b.do(deliver(p))
				}
				require.Equal(t, map[bool]int{true: 0, false: 1}[c.dropped[n]], c.received[n], "deliveries of nonce %d", n)
			}
		}
	}
}
