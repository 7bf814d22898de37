package isolate_test

import (
	"errors"
	"testing"

	storetypes "cosmossdk.io/store/types"
	"github.com/cosmos/cosmos-sdk/testutil"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/x/internal/isolate"
)

var key = storetypes.NewKVStoreKey("test")

func newContext(gas uint64) sdk.Context {
	return testutil.DefaultContext(key, storetypes.NewTransientStoreKey("transient")).
		WithKVGasConfig(storetypes.GasConfig{}).WithGasMeter(storetypes.NewGasMeter(gas))
}

func spend(gas uint64) func(sdk.Context) error {
	return func(ctx sdk.Context) error { ctx.GasMeter().ConsumeGas(gas, "work"); return nil }
}

func TestOnlyASuccessLeavesAnything(t *testing.T) {
	refusal := errors.New("no")
	for name, c := range map[string]struct {
		call func(sdk.Context) error
		want error
		gas  uint64
	}{
		"success":      {spend(100), nil, 100},
		"error":        {func(sdk.Context) error { return refusal }, refusal, 0},
		"panic":        {func(sdk.Context) error { panic("bug") }, &isolate.Panic{Cause: "bug"}, 0},
		"too much gas": {spend(101), isolate.ErrGasLimit, 100},
		"swallowed gas panic": {func(ctx sdk.Context) error {
			defer func() { _ = recover() }()
			return spend(101)(ctx)
		}, isolate.ErrGasLimit, 100},
	} {
		t.Run(name, func(t *testing.T) {
			ctx := newContext(1000)
			err := isolate.Run(ctx, 100, func(ctx sdk.Context) error {
				ctx.KVStore(key).Set([]byte("k"), []byte("v"))
				ctx.EventManager().EmitEvent(sdk.NewEvent("done"))
				return c.call(ctx)
			})
			require.Equal(t, c.want, err)
			require.Equal(t, c.gas, ctx.GasMeter().GasConsumed())
			require.Equal(t, err == nil, ctx.KVStore(key).Has([]byte("k")))
			require.Equal(t, err == nil, len(ctx.EventManager().Events()) == 1)
		})
	}
}

func TestCallerWithTooLittleGasCannotChooseTheResult(t *testing.T) {
	for _, limit := range []uint64{100, isolate.NoLimit} {
		require.PanicsWithValue(t, storetypes.ErrorOutOfGas{Descriptor: "isolated call"}, func() {
			_ = isolate.Run(newContext(99), limit, spend(100))
		})
	}
	require.ErrorIs(t, isolate.Run(newContext(100), 100, spend(101)), isolate.ErrGasLimit)
}
