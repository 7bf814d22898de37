package wallets

import (
	"context"
	"encoding/hex"
	"testing"
	"time"

	upgradetypes "cosmossdk.io/x/upgrade/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testevm"
	"github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// chainOf is a chain that knows only the version of x/ordering.
type chainOf struct {
	grpc.ClientConnInterface
	version uint64
}

func (c chainOf) Invoke(_ context.Context, _ string, _, response any, _ ...grpc.CallOption) error {
	response.(*upgradetypes.QueryModuleVersionsResponse).ModuleVersions = []*upgradetypes.ModuleVersion{{Version: c.version}}
	return nil
}

func registration(wallet it.Signer) *envelope.Client {
	update := it.NewInbox(wallet, 1).Update(it.Create(wallet, 1), it.Add(wallet, it.Installation("phone")))
	return new(payloads.Must(envelope.ParseClient(envelope.NewIdentityUpdate(payloads.Must(hex.DecodeString(update.InboxId)), payloads.Must(update.MarshalVT())))))
}

func TestCollectorTellsInvalidFromUnavailable(t *testing.T) {
	chain := testevm.New(t)
	wallet := chain.Wallet("wallet")
	good := registration(wallet.Signer())
	wallet.Owner = payloads.Key("thief")
	forged := registration(wallet.Signer())

	type behaviour func(*Attester, *Witness)
	answering := func(err error) behaviour {
		return func(_ *Attester, w *Witness) {
			w.Attest = func(ctx context.Context, _ *types.AttestWalletsRequest) (*types.AttestWalletsResponse, error) {
				if err == nil {
					<-ctx.Done()
					return nil, ctx.Err()
				}
				return nil, err
			}
		}
	}
	honest := func(*Attester, *Witness) {}
	silent, lying, released := answering(nil), answering(status.Error(codes.InvalidArgument, "no")), answering(status.Error(codes.Unimplemented, ""))
	noRPC := func(a *Attester, _ *Witness) { a.Checker = newChecker() }
	wrongKey := func(a *Attester, _ *Witness) { a.Key = payloads.Key("other") }
	fast := func(a *Attester, _ *Witness) { a.Now = func() time.Time { return time.Now().Add(time.Hour) } }
	slow := func(a *Attester, _ *Witness) { a.Now = func() time.Time { return time.Now().Add(-time.Hour) } }
	oldChain := func(a *Attester, _ *Witness) { a.Chain = chainOf{version: 1} }

	for name, c := range map[string]struct {
		update *envelope.Client
		nodes  []behaviour
		code   codes.Code
		text   string
	}{
		"one node":                   {good, []behaviour{honest}, codes.OK, ""},
		"one is silent":              {good, []behaviour{silent, honest, honest}, codes.OK, ""},
		"one lies":                   {good, []behaviour{lying, honest, honest}, codes.OK, ""},
		"one is of the last release": {good, []behaviour{released, honest, honest}, codes.OK, ""},
		"two are":                    {good, []behaviour{released, released, honest}, codes.Unavailable, "node 100 runs a release that cannot attest"},
		"one lies, one has no RPC":   {good, []behaviour{lying, noRPC, honest}, codes.Unavailable, "node 200: the node has no RPC for EVM chain 31337"},
		"half":                       {good, []behaviour{honest, honest, wrongKey, noRPC}, codes.Unavailable, "2 of the 4 nodes attested"},
		"wrong clocks":               {good, []behaviour{fast, slow, honest}, codes.Unavailable, "check the clock"},
		"before the upgrade":         {good, []behaviour{oldChain}, codes.Unavailable, "only after the upgrade v2"},
		"no node":                    {good, nil, codes.Unavailable, "0 of the 0"},
		"forged":                     {forged, []behaviour{silent, honest, honest}, codes.InvalidArgument, "does not accept the signature"},
		"forged, in an outage":       {forged, []behaviour{noRPC, noRPC, honest}, codes.Unavailable, "0 of the 3"},
	} {
		var witnesses []Witness
		var enabled []registrytypes.Node
		for i, behave := range c.nodes {
			key := payloads.Key(i)
			a := &Attester{Checker: newChecker(chain.Setting()), Key: key, ChainID: "hub-1", Chain: chainOf{version: 2}, Now: time.Now}
			w := Witness{ID: uint32(100 * (i + 1)), PublicKey: payloads.PublicKey(key), Attest: a.AttestWallets}
			behave(a, &w)
			witnesses, enabled = append(witnesses, w), append(enabled, registrytypes.Node{PublicKey: w.PublicKey})
		}
		unknown := func(context.Context, identity.ContractSignature) (bool, error) { return false, nil }
		collector := NewCollector("hub-1", func() []Witness { return witnesses }, unknown)
		require.Nil(t, payloads.Must(collector.Attest(t.Context(), registration(it.Wallet("plain")))), name)

		attestation, err := collector.Attest(t.Context(), c.update)
		require.Equal(t, c.code, status.Code(err), "%s: %v", name, err)
		if err != nil {
			require.ErrorContains(t, err, c.text, name)
			continue
		}
		digest := types.WalletDigest("hub-1", attestation.Expires, c.update.Payload)
		require.NoError(t, registrytypes.CheckSigned(enabled, registrytypes.Majority(len(enabled)), digest, attestation.Signatures), name)
	}
}

func TestNodeAttestsOnlyIfEveryWalletAccepts(t *testing.T) {
	chain := testevm.New(t)
	owner, joiner := chain.Wallet("owner").Signer(), chain.Wallet("joiner")
	joiner.Owner = payloads.Key("thief")
	a := &Attester{Checker: newChecker(chain.Setting()), Key: payloads.Key(1), ChainID: "hub-1", Chain: chainOf{version: 2}, Now: time.Now}
	for text, update := range map[string][]byte{
		"does not accept":          payloads.Must(it.NewInbox(owner, 1).Update(it.Create(owner, 1), it.Add(owner, joiner.Signer())).MarshalVT()),
		"no smart contract wallet": registration(it.Wallet("plain")).Payload,
		"invalid identity update":  []byte("eip155:"),
		"the limit is":             make([]byte, maxUpdateBytes+1),
	} {
		_, err := a.AttestWallets(t.Context(), &types.AttestWalletsRequest{IdentityUpdate: update, Expires: time.Now().Add(attestationLife).Unix()})
		requireStatus(t, err, codes.InvalidArgument, text)
	}
}
