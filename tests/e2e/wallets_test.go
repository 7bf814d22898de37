package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/messaging"
	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
	"github.com/missive-zone/missive/pkg/xmtppb/envelopes"
	"github.com/missive-zone/missive/pkg/xmtppb/identityapi"
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/gateway"
	"github.com/missive-zone/missive/services/node"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/livenet"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testevm"
)

func startWalletNetwork(t *testing.T) (chatNetwork, *testevm.Chain) {
	chain := testevm.New(t)
	return chatNetwork{livenet.Start(t, fmt.Sprintf(`
evm_rpcs = [%q]
[[chain]]
id = "hub-1"
denom = "umsv"
[broadcast]
chain = "hub-1"
nodes = 3
[gateway]
enabled = true
`, chain.Setting()))}, chain
}

func registrationOf(wallet testevm.Wallet) (*it.Inbox, *associations.IdentityUpdate) {
	signer := wallet.Signer()
	inbox := it.NewInbox(signer, 1)
	return inbox, inbox.Update(it.Create(signer, 1), it.Add(signer, it.Installation(signer.Value)))
}

type walletQuestion = identityapi.VerifySmartContractWalletSignatureRequestSignature

// questionOf returns what the SDK asks when it reads a registration.
func questionOf(update *associations.IdentityUpdate) *walletQuestion {
	s := update.Actions[0].GetCreateInbox().InitialIdentifierSignature.GetErc_6492()
	hash := identity.WalletDigest(payloads.Must(identity.Parse(update)).Text())
	return &walletQuestion{AccountId: s.AccountId, BlockNumber: new(s.BlockNumber), Signature: s.Signature, Hash: hash}
}

func TestContractWallets(t *testing.T) {
	t.Parallel()
	n, chain := startWalletNetwork(t)
	api, reader := identityapi.NewIdentityApiClient(n.dial(t, n.Gateway)), n.messenger(t, messaging.Config{})
	publish := func(update *associations.IdentityUpdate) error {
		_, err := api.PublishIdentityUpdate(t.Context(), &identityapi.PublishIdentityUpdateRequest{IdentityUpdate: update})
		return err
	}
	sendTo := func(index int, clientEnvelope []byte) error {
		paid := payloads.Must(envelope.ParsePayer(payloads.Paid(payloads.Key("payer"), n.Nodes[index].ID, clientEnvelope)))
		_, err := messageapi.NewReplicationApiClient(n.dial(t, n.Nodes[index].URL)).PublishPayerEnvelopes(t.Context(),
			&messageapi.PublishPayerEnvelopesRequest{PayerEnvelopes: []*envelopes.PayerEnvelope{paid.Proto()}})
		return err
	}
	publishAt := func(index int, update *associations.IdentityUpdate) error {
		return sendTo(index, identityEnvelope(update))
	}
	verify := func(at identityapi.IdentityApiClient, questions ...*walletQuestion) ([]*identityapi.VerifySmartContractWalletSignaturesResponse_ValidationResponse, error) {
		response, err := at.VerifySmartContractWalletSignatures(t.Context(), &identityapi.VerifySmartContractWalletSignaturesRequest{Signatures: questions})
		return response.GetResponses(), err
	}
	refused := func(err error, code codes.Code, text string) {
		t.Helper()
		require.Equal(t, code, status.Code(err), "%v", err)
		require.ErrorContains(t, err, text)
	}
	awaitMembers := func(reader *messaging.Client, inbox *it.Inbox, count int) {
		t.Helper()
		livenet.Eventually(t, func(ctx context.Context) error {
			state, err := reader.Inbox(ctx, inbox.ID)
			if err == nil && (len(state.Members) != count || state.Members[0].ChainID != testevm.ChainID) {
				return fmt.Errorf("the members are %v", state.Members)
			}
			return err
		})
	}

	// A deployed wallet registers through the gateway, and an undeployed one through a node.
	deployed := chain.Wallet("deployed").Deploy()
	inbox, registration := registrationOf(deployed)
	signing, wrong := questionOf(registration), questionOf(registration)
	signing.BlockNumber, wrong.Hash = nil, make([]byte, 32)
	verdicts := payloads.Must(verify(api, signing, wrong))
	require.True(t, verdicts[0].IsValid)
	require.Equal(t, chain.Head(), verdicts[0].GetBlockNumber())
	require.False(t, verdicts[1].IsValid)
	require.NoError(t, publish(registration))
	awaitMembers(reader, inbox, 2)
	plannedInbox, planned := registrationOf(chain.Wallet("planned"))
	require.NoError(t, publishAt(0, planned))
	awaitMembers(reader, plannedInbox, 2)

	// The wallet decides who owns the inbox, as of now.
	former := deployed.Signer()
	deployed = deployed.HandOver("heir")
	stale := inbox.Update(it.Add(former, it.Installation("former")))
	refused(publish(stale), codes.InvalidArgument, "does not accept the signature")
	refused(publishAt(1, stale), codes.InvalidArgument, "does not accept the signature")
	require.NoError(t, publish(inbox.Update(it.Add(deployed.Signer(), it.Installation("heir")))))
	awaitMembers(reader, inbox, 3)

	_, err := verify(api, &walletQuestion{AccountId: "eip155:1"})
	refused(err, codes.InvalidArgument, "is not eip155:CHAIN:ADDRESS")
	_, err = verify(api, slices.Repeat([]*walletQuestion{signing}, 101)...)
	refused(err, codes.InvalidArgument, "101 signatures")

	// An outage stops new signatures, and nothing that has been ordered.
	lateInbox, late := registrationOf(chain.Wallet("late"))
	chain.Down.Store(true)
	refused(publish(late), codes.Unavailable, "its RPC failed")
	refused(publishAt(1, late), codes.Unavailable, "its RPC failed")
	_, err = verify(api, questionOf(late))
	refused(err, codes.Unavailable, "its RPC failed")
	require.NoError(t, publish(registration), "a resend")
	newcomer := identityapi.NewIdentityApiClient(n.dial(t, n.startGateway(t, func(cfg *gateway.Config) {
		cfg.Storage.Dir, cfg.Wallets = t.TempDir(), gateway.Wallets{}
	})))
	livenet.Eventually(t, func(context.Context) error {
		verdicts, err = verify(newcomer, questionOf(registration), questionOf(planned))
		return err
	})
	require.True(t, verdicts[0].IsValid && verdicts[1].IsValid, "a gateway with no RPC has the log")
	chain.Down.Store(false)

	n.Kill("node-300")
	require.NoError(t, publish(late))
	awaitMembers(reader, lateInbox, 2)

	if os.Getenv("MISSIVE_RELEASED_BINARY") == "" {
		t.Log("set MISSIVE_RELEASED_BINARY to go on beside a released node")
		return
	}
	cfg := node.DefaultConfig()
	require.NoError(t, service.Load(n.ConfigFile("node-300"), &cfg))
	livenet.BackgroundProgram(t, livenet.Released(t), "node", "--key-file", cfg.KeyFile, "--listen", cfg.Listen, "--admin-listen", cfg.AdminListen,
		"--chain-id", cfg.Chain.ID, "--chain-rpc", cfg.Chain.RPC, "--storage-dir", t.TempDir())
	mixedInbox, mixed := registrationOf(chain.Wallet("mixed"))
	livenet.Eventually(t, func(context.Context) error {
		return sendTo(2, payloads.Message(payloads.Group("ready"), nil, nil))
	})
	refused(publishAt(2, mixed), codes.Unavailable, "here or on another node")
	require.NoError(t, publish(mixed))
	n.Kill("node-200")
	_, outvoted := registrationOf(chain.Wallet("outvoted"))
	livenet.Eventually(t, func(context.Context) error {
		err := publish(outvoted)
		if status.Code(err) == codes.Unavailable && strings.Contains(err.Error(), "node 300 runs a release that cannot attest") {
			return nil
		}
		return fmt.Errorf("the publish gave %w", err)
	})
	n.Kill("node-100")
	awaitMembers(n.messenger(t, messaging.Config{Node: 300}), mixedInbox, 2)
}

// TestContractWalletsWithTheSDK gives the unmodified XMTP SDK deployed and undeployed wallets.
func TestContractWalletsWithTheSDK(t *testing.T) {
	if os.Getenv("MISSIVE_SDK_TESTS") == "" {
		t.Skip("run `npm ci` in tests/interop/xmtp, and set MISSIVE_SDK_TESTS=1")
	}
	n, chain := startWalletNetwork(t)
	// SDK 5.5.0 cannot be given an RPC for a local chain, which it would need with a gatewayHost.
	runWalletScript(t, n, chain, "@xmtp/node-sdk", "")
	runWalletScript(t, n, chain, "node-sdk-nightly", n.Gateway)
}

func runWalletScript(t *testing.T, n chatNetwork, chain *testevm.Chain, sdk, gatewayHost string) {
	var wallets []map[string]string
	for i := range 4 {
		w := chain.Wallet(fmt.Sprint(sdk, i))
		if i%2 == 0 {
			w = w.Deploy()
		}
		wallet := map[string]string{"address": hexutil.Encode(w.Address[:]), "key": hexutil.Encode(crypto.FromECDSA(w.Owner))}
		if w.Wrapped {
			// The script puts its own 65 bytes in place of these.
			wallet["wrapping"] = hexutil.Encode(testevm.Wrap(w.Factory, w.FactoryInput, slices.Repeat([]byte{0xee}, 65)))
		}
		wallets = append(wallets, wallet)
	}
	ctx, cancel := context.WithTimeout(t.Context(), livenet.Patience)
	defer cancel()
	script := exec.CommandContext(ctx, "node", "../interop/xmtp/contract-wallets.mjs")
	script.Env = append(os.Environ(), "XMTP_SDK="+sdk, "GATEWAY="+n.Gateway, "GATEWAY_HOST="+gatewayHost,
		"ANVIL_URL="+chain.URL, "WALLETS="+string(payloads.Must(json.Marshal(wallets))))
	output, err := script.CombinedOutput()
	require.NoError(t, err, "%s", output)
	t.Logf("%s", output)
}
