package options_test

import (
	"math/big"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

// decode reads hex in which "+" stands for 15 zero bytes.
func decode(t testing.TB, text string) []byte {
	b, err := packet.ParseHex(strings.NewReplacer(" ", "", "+", strings.Repeat("00", 15)).Replace(text))
	require.NoError(t, err)
	return b
}

func TestBuildSplitAndSum(t *testing.T) {
	n := big.NewInt
	encoded, err := new(options.Builder).Receive(n(1), n(0)).DVN(1, 1, nil).Receive(n(2), n(3)).
		Drop(n(4), packet.Address{31: 9}).Compose(7, n(5), nil).Compose(7, n(6), n(8)).Ordered().Bytes()
	require.NoError(t, err)
	const first, dvn, rest = "01 0011 01 +01", "02 0002 01 01", "01 0021 01 +02 +03  01 0031 02 +04 +00+09  01 0013 03 0007 +05  01 0023 03 0007 +06 +08  01 0001 04"
	require.Equal(t, decode(t, "0003"+first+dvn+rest), encoded)

	jobs, err := options.Split(encoded)
	require.NoError(t, err)
	require.Equal(t, options.Jobs{Executor: decode(t, first+rest), DVN: map[uint8][]byte{1: decode(t, dvn)}}, jobs)
	execution, err := options.ParseExecution(jobs.Executor)
	require.NoError(t, err)
	require.Equal(t, options.Execution{
		Receive:  options.Allowance{Gas: 3, Value: n(3)},
		Composes: map[uint16]options.Allowance{7: {Gas: 11, Value: n(8)}},
		Drops:    []options.Drop{{Amount: n(4), Receiver: packet.Address{31: 9}}},
		Ordered:  true,
		Total:    options.Allowance{Gas: 14, Value: n(15)},
	}, execution)

	_, err = new(options.Builder).Receive(new(big.Int).Lsh(n(1), 128), nil).Bytes()
	require.ErrorIs(t, err, options.ErrOverflow)
}

func TestLegacyTypesBecomeEntries(t *testing.T) {
	for legacy, want := range map[string]string{
		"0001 +00+05":             "01 0011 01 +05",
		"0002 +00+05 +00+06 0a0b": "01 0011 01 +05  01 0031 02 +06 ++0a0b",
	} {
		jobs, err := options.Split(decode(t, legacy))
		require.NoError(t, err)
		require.Equal(t, decode(t, want), jobs.Executor)
	}
}

func TestMalformedOptions(t *testing.T) {
	for text, want := range map[string]error{
		"00":                    options.ErrMalformed,
		"0004":                  options.ErrUnsupportedType,
		"0003 01 0000":          options.ErrMalformed,
		"0003 01 0002 04":       options.ErrMalformed,
		"0003 01 00":            options.ErrTruncated,
		"0003 03 0001 01":       options.ErrWorkerID,
		"0003 02 0001 00":       options.ErrDVNEntry,
		"0003 02 0002 ff01":     options.ErrDVNIndex,
		"0001 +00+05 00":        options.ErrLegacyType1,
		"0002 +00+05 +00+06":    options.ErrLegacyType2,
		"0001 +01+05":           options.ErrOverflow,
		"0002 +00+05 +01+06 0a": options.ErrOverflow,
	} {
		_, err := options.Split(decode(t, text))
		require.ErrorIs(t, err, want, text)
	}
}

func TestExecutorRefusesWhatItCannotDo(t *testing.T) {
	const gas = "01 0011 01 +01"
	for _, text := range []string{
		"", "01 0011 01 +00", gas + "01 0013 03 0000 +00", gas + "01 0001 09", gas + "01 0002 04 00", gas + "01 0015 05 +01 00000001",
		gas + "01 0011 01 0000000000000000ffffffffffffffff", gas + "02 0002 0001",
	} {
		_, err := options.ParseExecution(decode(t, text))
		require.ErrorIs(t, err, options.ErrExecutorEntry, text)
	}
}

func TestEnforcedOptionsComeFirst(t *testing.T) {
	combined, err := options.Combine(options.ForGas(1), options.ForGas(2))
	require.NoError(t, err)
	require.Equal(t, decode(t, "0003 01 0011 01 +01 01 0011 01 +02"), combined)
	_, err = options.Combine(options.ForGas(1), decode(t, "0001 +00+05"))
	require.ErrorIs(t, err, options.ErrUnsupportedType)
}

func FuzzSplit(f *testing.F) {
	f.Add(decode(f, "0003 01 0011 01 +01 02 0002 0101 01 0013 03 0007 +05"))
	f.Add(decode(f, "0002 +00+05 +00+06 0a0b"))
	f.Fuzz(func(t *testing.T, data []byte) {
		jobs, err := options.Split(data)
		if err != nil {
			return
		}
		if execution, err := options.ParseExecution(jobs.Executor); err == nil {
			require.Positive(t, execution.Receive.Gas)
			require.GreaterOrEqual(t, execution.Total.Gas, execution.Receive.Gas)
		}
		if size := 2 + len(jobs.Executor); data[1] == 3 {
			for _, entries := range jobs.DVN {
				size += len(entries)
			}
			require.Len(t, data, size, "every entry reaches one worker")
		}
	})
}
