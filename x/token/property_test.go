package token_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/testutil/testchain"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/token/types"
)

// The token has one decimal more than crosses chains.
const (
	unit      = 10
	modelCap  = 50_000
	stepCount = 200
)

// model plays random steps, and keeps its own count of what should exist.
type model struct {
	*world
	rng   *rand.Rand
	locks bool
	// issued is what was minted less what was burnt.
	issued int64
	open   []parcel
	closed []parcel
	// last is the last nonce of each path.
	last map[[2]uint32]uint64
}

func TestPropertySupplyIsConservedDespiteALyingDVN(t *testing.T) {
	seeds, err := strconv.ParseUint(os.Getenv("MISSIVE_SEEDS"), 10, 64)
	if err != nil {
		seeds = 2
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			terms := types.Terms{Symbol: "gold", Decimals: 7, Cap: math.NewInt(modelCap)}
			if seed%2 == 1 {
				terms.Cap, terms.Underlying = math.ZeroInt(), app.DefaultDenom
			}
			m := &model{world: newWorld(t, terms), rng: rand.New(rand.NewPCG(seed, 0)), locks: terms.Underlying != "", last: map[[2]uint32]uint64{}}
			steps := []func(){m.issue, m.burn, m.depart, m.depart, m.depart, m.arrive, m.arrive, m.lie, m.replay, m.limit, m.claimOne}
			for i := range stepCount {
				pick(m, steps)()
				if m.check(); i == stepCount/2 {
					m.roundTrip()
				}
			}
			m.settle()
			require.Greater(t, len(m.closed), 10)
			require.NoError(t, m.east.Replay())
		})
	}
}

func pick[T any](m *model, from []T) T { return from[m.rng.IntN(len(from))] }

func (m *model) holder() testchain.Account { return pick(m, []testchain.Account{alice, bob}) }

func (m *model) pair() (from, to site) {
	order := m.rng.Perm(len(m.sites))
	return m.sites[order[0]], m.sites[order[1]]
}

func (m *model) issue() {
	amount := 1 + m.rng.Int64N(modelCap/3)
	_, err := m.hub.Deliver(alice, m.mint(m.holder(), amount))
	if err == nil {
		m.issued += amount
	}
	require.LessOrEqual(m, m.issued, int64(modelCap))
}

func (m *model) burn() {
	holder, amount := m.holder(), 1+m.rng.Int64N(100)
	if _, err := pick(m, m.sites).Deliver(holder, &types.MsgBurn{Holder: holder.String(), Amount: m.coin(amount)}); err == nil {
		m.issued -= amount
	}
}

func (m *model) depart() {
	from, to := m.pair()
	holder := m.holder()
	msg := m.transfer(holder, to, m.holder(), 1+m.rng.Int64N(max(min(from.Balance(holder.Address, m.denom), 5000), 500)))
	msg.NameSender = m.rng.IntN(2) == 0
	if result, err := from.Deliver(holder, msg); err == nil {
		p := from.parcelOf(result)
		m.open, m.last[[2]uint32{from.eid, to.eid}] = append(m.open, p), p.Header.Nonce
	}
}

// arrive verifies any open packet, and delivers it unless an earlier one is missing.
func (m *model) arrive() {
	if len(m.open) == 0 {
		return
	}
	i := m.rng.IntN(len(m.open))
	p, to := m.open[i], m.destination(m.open[i].Packet)
	m.attest(p.Packet, dvns[:2]...)
	m.do(to, executor, commit(p.Packet))
	_, err := to.Deliver(executor, deliver(p))
	if err != nil {
		require.ErrorIs(m, err, endpointtypes.ErrInvalidNonce)
		return
	}
	m.open, m.closed = slices.Delete(m.open, i, i+1), append(m.closed, p)
}

// lie has the third DVN vouch for a payment to carol, in place of a real packet or of the next.
func (m *model) lie() {
	from, to := m.pair()
	nonce := 1 + m.rng.Uint64N(m.last[[2]uint32{from.eid, to.eid}]+1)
	p := m.forged(from, to, nonce, oft.Transfer{Recipient: address(carol), Amount: 1 + m.rng.Uint64N(100)})
	m.attest(p.Packet, dvns[2], packet.Address{31: 9})
	for _, msg := range []sdk.Msg{commit(p.Packet), deliver(p)} {
		_, err := to.Deliver(executor, msg)
		require.Error(m, err)
	}
}

func (m *model) replay() {
	if len(m.closed) == 0 {
		return
	}
	p := pick(m, m.closed)
	m.attest(p.Packet, dvns...)
	for _, msg := range []sdk.Msg{commit(p.Packet), deliver(p)} {
		_, err := m.destination(p.Packet).Deliver(executor, msg)
		require.Error(m, err)
	}
}

func (m *model) limit() {
	on, peer := m.pair()
	limits := []*types.Limit{nil, {Amount: math.NewInt(m.rng.Int64N(3000)), WindowSeconds: 60}}
	m.do(on, alice, &types.MsgSetPeer{
		Admin: alice.String(), Denom: m.denom, Eid: peer.eid, Closed: m.rng.IntN(8) == 0, Outbound: pick(m, append(limits, nil)), Inbound: pick(m, limits),
	})
	on.Network.Advance(time.Duration(m.rng.IntN(30)) * time.Second)
}

func (m *model) claimOne() {
	s := pick(m, m.sites)
	if claims := s.claims(); len(claims) > 0 {
		if _, err := s.Deliver(executor, &types.MsgClaim{Signer: executor.String(), Id: pick(m, claims).Id}); err != nil {
			require.True(m, types.ErrRateLimit.Is(err) || types.ErrNoPeer.Is(err), err)
		}
	}
}

// check compares what the banks hold, what is on the wire and what waits for a claim with what was issued or is locked.
func (m *model) check() {
	var total int64
	for _, s := range m.sites {
		total += s.Supply(m.denom)
		for _, waiting := range s.claims() {
			total += waiting.Remaining().Int64()
		}
		require.Empty(m, s.App.BankKeeper.GetAllBalances(s.Ctx(), carol.Address))
	}
	for _, p := range m.open {
		total += int64(must(oft.Decode(p.Message)).Amount) * unit
	}
	want := m.issued
	if m.locks {
		want += m.hub.Balance(authtypes.NewModuleAddress(types.ModuleName), m.hub.Denom)
	}
	require.Equal(m, want, total)
}

// settle lifts every limit, after which every transfer ends in its recipient's balance.
func (m *model) settle() {
	for len(m.open) > 0 {
		m.arrive()
	}
	for _, s := range m.sites {
		for _, other := range m.sites {
			if other != s {
				m.do(s, alice, &types.MsgSetPeer{Admin: alice.String(), Denom: m.denom, Eid: other.eid})
			}
		}
		for _, waiting := range s.claims() {
			m.do(s, executor, &types.MsgClaim{Signer: executor.String(), Id: waiting.Id})
		}
		require.Empty(m, s.claims())
	}
	m.check()
}
