package fee_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/fee"
)

const minute = int64(time.Minute)

func TestPrices(t *testing.T) {
	rates := fee.Rates{Message: 100, ByteDay: 200, Congestion: 300, TargetPerMinute: 10, OrderedByte: 7}
	require.EqualValues(t, 100+200*50*184, rates.Base(50))
	require.EqualValues(t, 100+7*50, rates.Ordered(50))
	require.EqualValues(t, 300*fee.MaxCongestion, rates.Surcharge(fee.Traffic{Counts: [5]uint64{15}}))
}

func TestValidRatesCannotOverflow(t *testing.T) {
	highest := fee.Rates{Message: 1e15, ByteDay: 1e8, Congestion: 1e15, TargetPerMinute: 1e9, OrderedByte: 1e8}
	require.NoError(t, highest.Validate())
	flood := fee.Traffic{Counts: [5]uint64{math.MaxUint64, math.MaxUint64}}
	price := fee.Schedule{{Rates: highest}}.Ceiling(0, math.MaxInt, flood)
	require.InEpsilon(t, 1e15+1e8*(32<<20)*fee.Days+1e17, float64(price), 1e-12)
	require.Less(t, price, uint64(math.MaxInt64))

	for _, bad := range []fee.Rates{{Message: 1e15 + 1}, {ByteDay: 1e8 + 1}, {OrderedByte: 1e8 + 1}, {TargetPerMinute: 1e9 + 1}, {Congestion: 1}} {
		require.Error(t, bad.Validate(), "%+v", bad)
	}
}

func TestCongestionFollowsTheCurve(t *testing.T) {
	for _, target := range []uint64{6000, 1e9} {
		for step := uint64(0); step <= 10_000; step++ {
			count := target / 6000 * step
			r := min(max(float64(count)/float64(target), 1), 1.5)
			want := 100 * math.Expm1(4*(r-1)) / math.Expm1(2)
			got := fee.Traffic{Counts: [5]uint64{count}}.Congestion(target)
			require.True(t, float64(got) <= want+1e-5 && float64(got) > want-1-1e-5, "%d of %d gives %d, not %f", count, target, got, want)
		}
	}
	require.Zero(t, fee.Traffic{Counts: [5]uint64{1e6}}.Congestion(0))
}

func TestTrafficAges(t *testing.T) {
	var traffic fee.Traffic
	for range 400 {
		traffic = traffic.At(1000 * minute).Add()
	}
	require.Equal(t, traffic, traffic.At(999*minute), "time does not move back")
	// The 400 weigh 400, 400, 120, 80 and 40 against the target of 100.
	for passed, want := range []uint64{100, 100, 19, 0, 0} {
		require.Equal(t, want, traffic.At((1000+int64(passed))*minute).Congestion(100), "after %d minutes", passed)
	}
	require.Equal(t, fee.Traffic{Minute: 1005}, traffic.At(1005*minute))
}

func TestScheduleAllowsOldRatesBriefly(t *testing.T) {
	schedule := fee.Schedule{
		{StartNS: 10 * minute, Rates: fee.Rates{Message: 5}}, {StartNS: 100 * minute, Rates: fee.Rates{Message: 9}}, {StartNS: 200 * minute},
	}
	for _, c := range []struct {
		minute         int64
		price, ceiling uint64
	}{{0, 5, 5}, {99, 5, 5}, {100, 9, 9}, {200, 0, 9}, {209, 0, 9}, {210, 0, 0}} {
		require.Equal(t, c.price, schedule.At(c.minute*minute).Base(1), "minute %d", c.minute)
		require.Equal(t, c.ceiling, schedule.Ceiling(c.minute*minute, 1, fee.Traffic{}), "minute %d", c.minute)
	}
	for at, floor := range map[int64]uint64{99: 5, 109: 5, 110: 9, 200: 0} {
		require.Equal(t, floor, schedule.Floor(at*minute, 1), "minute %d", at)
	}
	require.False(t, schedule.Free())
	require.True(t, schedule[2:].Free())
}
