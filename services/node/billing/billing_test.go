package billing_test

import (
	"slices"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/vfs"
	"github.com/ethereum/go-ethereum/common"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/node/billing"
	"github.com/missive-zone/missive/services/node/store"
	"github.com/missive-zone/missive/services/node/store/pebblestore"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testchain"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	coin = fee.UnitsPerCoin
	// never is a report interval that no test outlasts.
	never = 3600
)

var (
	alice = payloads.Must(payertypes.PayerOf(testchain.Alice.Key.PubKey()))
	bob   = common.Address{0xb0}
	flat  = payertypes.Rates{Message: coin}
)

func times(n int, payer common.Address) []common.Address {
	return slices.Repeat([]common.Address{payer}, n)
}

// Envelopes from an hour ago are overdue, so all nodes race to settle them.
func anHourAgo() time.Time { return time.Now().Add(-time.Hour) }

func TestStampedEqualsDebitedAcrossRestarts(t *testing.T) {
	c := newCluster(t, payertypes.Rates{Message: 1001, ByteDay: 7, Congestion: 13, TargetPerMinute: 40}, 1)
	c.deposit(1000, alice, bob)
	c.start(nodeIDs...)
	start := anHourAgo().Truncate(time.Minute)

	var stamped, envelopes uint64
	var surcharges []uint64
	for round := range 4 {
		for _, id := range nodeIDs[:2] {
			base, congestion, err := c.publish(id, start.Add(time.Duration(round)*time.Second), append(times(10, alice), times(10, bob)...)...)
			require.NoError(t, err)
			require.EqualValues(t, 20*(1001+7*100*fee.Days), base)
			stamped, envelopes, surcharges = stamped+base+congestion, envelopes+20, append(surcharges, congestion)
		}
		if round == 1 {
			c.awaitSettled(envelopes)
		}
		c.nodes[100].stop()
		c.start(100)
	}
	spent, earned := c.awaitSettled(envelopes)
	require.Equal(t, stamped, spent)
	require.Equal(t, stamped, earned)
	require.Zero(t, c.unsettled(300, alice).Fee)

	// Node 100, which restarted, saw the same congestion as node 200.
	rising := surcharges[4]
	require.Positive(t, rising)
	require.Equal(t, []uint64{0, 0, 0, 0, rising, rising, 20 * 100 * 13, 20 * 100 * 13}, surcharges)
}

func TestOverdrawnPayerIsRefused(t *testing.T) {
	c := newCluster(t, flat, never)
	require.Equal(t, codes.Unavailable, status.Code(c.newBiller(100).Stamp([]billing.Item{{Sequence: 1}})), "before the chain is read")
	c.start(100, 200)
	publish := func(id uint32, n int) error {
		_, _, err := c.publish(id, time.Now(), times(n, alice)...)
		return err
	}
	require.Equal(t, codes.FailedPrecondition, status.Code(publish(100, 1)))

	c.deposit(5, alice)
	require.NoError(t, publish(100, 3), "a deposit counts at once")
	require.ErrorContains(t, publish(100, 3), "has 2umsv left after unsettled fees, and needs at least 3umsv")
	require.Equal(t, payertypes.Usage{Payer: payertypes.FormatPayer(alice), Fee: 3 * coin, Envelopes: 3}, c.unsettled(100, alice))

	require.EqualValues(t, 3*coin, c.unsettled(200, alice).Fee)
	require.Error(t, publish(200, 3), "spending on another node counts")
	require.NoError(t, publish(200, 1))

	require.NoError(t, c.sendAs(testchain.Alice, &payertypes.MsgRequestWithdrawal{Owner: testchain.Alice.String(), Amount: c.chain.Coin(1)}))
	c.nodes[100].stop()
	c.start(100)
	require.EqualValues(t, 4*coin, c.unsettled(100, alice).Fee, "totals survive a restart")
	require.Equal(t, codes.FailedPrecondition, status.Code(publish(100, 1)), "what is being withdrawn cannot be spent")
}

func TestFailedWriteReleasesItsFees(t *testing.T) {
	c := newCluster(t, flat, never)
	c.deposit(2, alice)
	c.start(100)
	now := time.Now()
	require.NoError(t, c.nodes[100].Stamp([]billing.Item{{Sequence: 1, TimeNS: now.UnixNano(), Payer: alice}, {Sequence: 2, TimeNS: now.UnixNano(), Payer: alice}}))
	// That write fails, so the next one takes the same sequence ids.
	_, _, err := c.publish(100, now, times(2, alice)...)
	require.NoError(t, err)
	require.EqualValues(t, 2*coin, c.unsettled(100, alice).Fee)
}

func TestNothingIsStampedWhileChargingIsOff(t *testing.T) {
	c := newCluster(t, flat, 1)
	require.NoError(t, c.sendAs(admin, &payertypes.MsgSetCharging{Authority: admin.String()}))
	c.start(100, 200)
	base, _, err := c.publish(100, anHourAgo(), bob, bob)
	require.NoError(t, err)
	require.Zero(t, base)

	c.deposit(1, alice)
	require.NoError(t, c.sendAs(admin, &payertypes.MsgSetCharging{Authority: admin.String(), Charging: true}))
	require.Zero(t, c.unsettled(100, bob).Fee)
	_, _, err = c.publish(100, anHourAgo(), alice)
	require.NoError(t, err)
	spent, _ := c.awaitSettled(1)
	require.EqualValues(t, coin, spent)
}

func TestPeersSettleForADeadOriginatorAtTheRightPrice(t *testing.T) {
	c := newCluster(t, flat, 1)
	c.deposit(100, alice)
	at := anHourAgo().UnixNano()
	lapsed := time.Now().AddDate(0, 0, -32).UnixNano()
	invalid := stored(100, billing.Item{Sequence: 5, TimeNS: at, BaseFee: coin})
	invalid.Payer = nil
	c.replicate([]store.Envelope{
		stored(100, billing.Item{Sequence: 1, TimeNS: at, Payer: alice, BaseFee: coin}),
		stored(100, billing.Item{Sequence: 2, TimeNS: at, Payer: alice, BaseFee: 90 * coin}),
		stored(100, billing.Item{Sequence: 4, TimeNS: at, Payer: alice, BaseFee: coin / 2}),
		invalid,
		stored(100, billing.Item{Sequence: 6, TimeNS: lapsed, Payer: alice, BaseFee: coin}),
	}, 200, 300)
	c.start(200, 300)
	spent, _ := c.awaitSettled(3)
	require.EqualValues(t, 2*coin+coin/2, spent)
}

func TestRepeatIsBilledOnlyAfterTheFirstHasExpired(t *testing.T) {
	const day, retention = 24 * time.Hour, fee.Days * 24 * time.Hour
	now := time.Now()
	// The ages are those of copies of one payer envelope, in the order of the log.
	for name, c := range map[string]struct {
		ages   []time.Duration
		billed []bool
	}{
		"at once":            {[]time.Duration{0, 0, 0}, []bool{true, false, false}},
		"months later":       {[]time.Duration{retention - 2*day, 0}, []bool{true, false}},
		"dated ahead":        {[]time.Duration{0, -2 * retention, -4 * retention}, []bool{true, false, false}},
		"dated back":         {[]time.Duration{0, 2 * retention, 0}, []bool{true, false, false}},
		"after expiry":       {[]time.Duration{retention, 0, 0}, []bool{true, true, false}},
		"a fast clock's too": {[]time.Duration{retention - time.Hour, -time.Hour}, []bool{true, true}},
	} {
		for _, mode := range []string{"in one batch", "one by one", "pruning between"} {
			logs, err := pebblestore.Open("data", pebblestore.Options{FS: vfs.NewMem()})
			require.NoError(t, err)
			var batch []store.Envelope
			for i, age := range c.ages {
				e := stored(100, billing.Item{Sequence: uint64(i + 1), TimeNS: now.Add(-age).UnixNano(), Payer: alice})
				e.Digest, e.Expiry = store.Digest{1}, now.Add(retention-age).Unix()
				batch = append(batch, e)
			}
			size := 1
			if mode == "in one batch" {
				size = len(batch)
			}
			for part := range slices.Chunk(batch, size) {
				require.NoError(t, billing.WaiveRepeats(t.Context(), logs, part))
				require.NoError(t, logs.Append(t.Context(), part))
				if mode == "pruning between" {
					_, _, err := logs.Prune(t.Context(), store.Expiry{Now: now.Unix(), HorizonNS: now.UnixNano(), Limit: 10})
					require.NoError(t, err)
				}
			}
			for i, e := range batch {
				require.Equal(t, c.billed[i], e.Payer != nil, "%s, %s: copy %d", name, mode, i)
			}
			require.NoError(t, logs.Close())
		}
	}
}

func TestPeerSignsOnlyWhatItRecomputes(t *testing.T) {
	c := newCluster(t, flat, never)
	c.deposit(100, alice)
	c.start(100, 200)
	now := time.Now().Truncate(time.Minute)
	_, _, err := c.publish(100, now, alice, alice)
	require.NoError(t, err)

	for name, test := range map[string]struct {
		change          func(*payertypes.Report)
		proposer, keyOf uint32
		want            codes.Code
	}{
		"the truth":        {func(*payertypes.Report) {}, 100, 100, codes.OK},
		"a raised fee":     {func(r *payertypes.Report) { r.Usage[0].Fee++ }, 100, 100, codes.FailedPrecondition},
		"a payer left out": {func(r *payertypes.Report) { r.Usage = nil }, 100, 100, codes.FailedPrecondition},
		"false traffic":    {func(r *payertypes.Report) { r.Traffic.Counts[0] = 1e6 }, 100, 100, codes.FailedPrecondition},
		"a skipped start":  {func(r *payertypes.Report) { r.FirstSequence, r.Usage[0].Envelopes = 2, 1 }, 100, 100, codes.FailedPrecondition},
		"past the end":     {func(r *payertypes.Report) { r.LastSequence = 3 }, 100, 100, codes.Unavailable},
		"no range":         {func(r *payertypes.Report) { r.FirstSequence = 0 }, 100, 100, codes.InvalidArgument},
		"a stranger":       {func(*payertypes.Report) {}, 900, 900, codes.PermissionDenied},
		"an impostor":      {func(*payertypes.Report) {}, 100, 900, codes.Unauthenticated},
	} {
		report := payertypes.Report{
			Originator: 100, FirstSequence: 1, LastSequence: 2,
			Usage:   []payertypes.Usage{{Payer: payertypes.FormatPayer(alice), Fee: 2 * coin, Envelopes: 2}},
			Traffic: payertypes.NewTraffic(fee.Traffic{}.At(now.UnixNano()).Add().Add()),
		}
		test.change(&report)
		digest := report.Digest(c.ChainID())
		request := &payertypes.SignReportRequest{Report: report, Proposer: payloads.Must(payertypes.SignReport(test.proposer, payloads.Key(test.keyOf), digest))}
		response, err := payertypes.NewBillingClient(c.nodes[200].conn).SignReport(t.Context(), request)
		require.Equal(t, test.want, status.Code(err), "%s: %v", name, err)
		if err == nil {
			require.NoError(t, response.Signature.Verify(payloads.PublicKey(payloads.Key(uint32(200))), digest))
		}
	}
}
