package modulebase

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cosmos/cosmos-sdk/codec"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/stretchr/testify/require"
)

func TestALargeGenesisReadsAndWritesAsTheCodecHasIt(t *testing.T) {
	cdc, state := codec.NewProtoCodec(codectypes.NewInterfaceRegistry()), banktypes.DefaultGenesisState()
	for i := range int64(250) {
		name := fmt.Sprint(i, strings.Repeat("x", 10_000))
		state.Balances = append(state.Balances, banktypes.Balance{Address: name, Coins: sdk.NewCoins(sdk.NewInt64Coin("umsv", i+1))})
		state.SendEnabled = append(state.SendEnabled, banktypes.SendEnabled{Denom: name})
	}
	want := cdc.MustMarshalJSON(state)
	text, err := marshal(cdc, state)
	require.NoError(t, err)
	require.True(t, string(want) == string(text))

	read := new(banktypes.GenesisState)
	require.NoError(t, unmarshal(cdc, text, read))
	require.True(t, string(want) == string(cdc.MustMarshalJSON(read)))

	misspelt := strings.Replace(string(text), `"address":"200`, `"adress":"200`, 1) //nolint:misspell // on purpose
	require.ErrorContains(t, unmarshal(cdc, []byte(misspelt), new(banktypes.GenesisState)), "unknown field")
}
