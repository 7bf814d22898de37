package types_test

import (
	"math/big"
	"strings"
	"testing"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/x/credit/types"
)

func FuzzDecodeTransfer(f *testing.F) {
	valid, err := (&types.Transfer{Sender: make([]byte, 20), Recipient: make([]byte, 20), Denom: "uwink", Amount: math.NewInt(30)}).Marshal()
	require.NoError(f, err)
	_, err = types.DecodeTransfer(valid)
	require.NoError(f, err)
	withoutAmount := valid[: len(valid)-4 : len(valid)-4]
	for _, seed := range [][]byte{valid, nil, withoutAmount, append(withoutAmount, "\x22\x040x1e"...), append(valid, valid...)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		transfer, err := types.DecodeTransfer(data)
		if err != nil {
			require.ErrorIs(t, err, types.ErrInvalidTransfer)
			return
		}
		require.True(t, transfer.Coin().IsValid() && transfer.Amount.IsPositive())
		again, err := transfer.Marshal()
		require.NoError(t, err)
		require.Equal(t, data, again)
	})
}

func TestGenesisValidation(t *testing.T) {
	grant := types.NewGrant("east-1", sdk.NewInt64Coin("uwink", 5))
	sparse := types.Account{ChainID: "west-1", Denom: "ublink", Granted: math.NewInt(5)}
	require.NoError(t, (&types.GenesisState{Accounts: []types.Account{grant, sparse}}).Validate())

	negative := grant
	negative.Escrow = math.NewInt(-1)
	for name, state := range map[string]types.GenesisState{
		"repeated account": {Accounts: []types.Account{grant, grant}},
		"negative escrow":  {Accounts: []types.Account{negative}},
		"malformed hub":    {TrustedHubs: []string{"hub 1"}},
		"no origin":        {Tokens: []types.Token{{Denom: "uwink"}}},
		"malformed claim":  {Claims: []types.Claim{{Address: "alice", Amount: sdk.NewInt64Coin("uwink", 5)}}},
	} {
		require.Error(t, state.Validate(), name)
	}
}

func TestTransferSizeLimitIsAboveEveryValidTransfer(t *testing.T) {
	largest := types.Transfer{
		Sender: make([]byte, 255), Recipient: make([]byte, 255), Denom: strings.Repeat("u", 128),
		Amount: math.NewIntFromBigInt(new(big.Int).Lsh(big.NewInt(1), types.MaxAmountBits-1)),
	}
	data, err := largest.Marshal()
	require.NoError(t, err)
	_, err = types.DecodeTransfer(data)
	require.NoError(t, err)
	_, err = types.DecodeTransfer(append(data, data...))
	require.ErrorContains(t, err, "the limit is")
}
