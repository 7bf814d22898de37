package denoms_test

import (
	"strings"
	"testing"

	transfertypes "github.com/cosmos/ibc-go/v8/modules/apps/transfer/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/denoms"
)

var examples = map[string]denoms.Class{
	"umsv": denoms.Plain, "gamm/pool/1": denoms.Plain, "ibc": denoms.Plain, "tokens/x": denoms.Plain, "a/channel-/x": denoms.Plain, "a/channel-1x/x": denoms.Plain,
	"ibc/27394FB0": denoms.Voucher, "token/msv1abc/gold": denoms.Token,
	"transfer/channel-0/uatom": denoms.Path, "transfer/channel-0/": denoms.Path, "transfer/channel-7": denoms.Path,
	"wasm.x/channel-12/transfer/channel-0/uatom": denoms.Path, "token/channel-0/x": denoms.Path,
}

func TestClassOf(t *testing.T) {
	for name, want := range examples {
		require.Equal(t, want, denoms.ClassOf(name), name)
	}
}

// Whatever ibc-go reads as a path must be one here.
func FuzzClassOf(f *testing.F) {
	for name := range examples {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if !transfertypes.ParseDenomTrace(name).IsNativeDenom() && !strings.HasPrefix(name, denoms.VoucherPrefix) {
			require.Equal(t, denoms.Path, denoms.ClassOf(name))
		}
	})
}
