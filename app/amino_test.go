package app

import (
	"strings"
	"testing"

	"cosmossdk.io/log"
	dbm "github.com/cosmos/cosmos-db"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/reflect/protoreflect"

	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

func TestAnAminoSignatureCoversEveryField(t *testing.T) {
	chain, err := New(log.NewNopLogger(), dbm.NewMemDB(), Options{})
	require.NoError(t, err)
	signer, tx := Governance().String(), chain.TxConfig.NewTxBuilder()
	require.NoError(t, tx.SetMsgs(&endpointtypes.MsgUpdateParams{Authority: signer, Params: endpointtypes.Params{TreasuryBps: 77}}))
	signed, err := authsigning.GetSignBytesAdapter(t.Context(), chain.TxConfig.SignModeHandler(), signing.SignMode_SIGN_MODE_LEGACY_AMINO_JSON,
		authsigning.SignerData{Address: signer, ChainID: "hub-1"}, tx.GetTx())
	require.NoError(t, err)
	require.Contains(t, string(signed), `"params":{"treasury_bps":77}`)

	seen := map[protoreflect.MessageDescriptor]bool{}
	var visit func(string, protoreflect.MessageDescriptor)
	visit = func(url string, message protoreflect.MessageDescriptor) {
		if message == nil || seen[message] {
			return
		}
		seen[message] = true
		assert.False(t, message.IsPlaceholder(), "%s in %s", message.FullName(), url)
		for i := range message.Fields().Len() {
			visit(url, message.Fields().Get(i).Message())
		}
	}
	schemas := newLinkedSchemas(chain.Registry)
	for _, url := range chain.Registry.ListImplementations(sdk.MsgInterfaceProtoName) {
		found, err := schemas.FindDescriptorByName(protoreflect.FullName(strings.TrimPrefix(url, "/")))
		require.NoError(t, err, url)
		visit(url, found.(protoreflect.MessageDescriptor))
	}
}
