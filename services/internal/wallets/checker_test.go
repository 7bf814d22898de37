package wallets

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	evm "github.com/missive-zone/missive/internal/evmasm"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/testutil/payloads"
	"github.com/missive-zone/missive/testutil/testevm"
)

var hash = crypto.Keccak256([]byte("text"))

func newChecker(rpcs ...string) *Checker {
	return payloads.Must(NewChecker(Config{RPCs: rpcs}, "node", service.NewRuntime(nil)))
}

func claimOf(wallet common.Address, block uint64, signature []byte) identity.ContractSignature {
	return identity.ContractSignature{ChainID: testevm.ChainID, Address: wallet, Block: block, Hash: common.Hash(hash), Signature: signature}
}

func requireStatus(t *testing.T, err error, code codes.Code, text string) {
	t.Helper()
	require.Equal(t, code, status.Code(err), "%v", err)
	require.ErrorContains(t, err, text)
}

type verdictCase struct {
	wallet    common.Address
	signature []byte
	valid     bool
}

func verdictCases(chain *testevm.Chain) map[string]verdictCase {
	planned, other, early := chain.Wallet("planned"), chain.Wallet("other"), chain.Wallet("deployed")
	deployed, bare, stranger := early.Deploy(), planned, chain.Wallet("stranger")
	bare.Wrapped, stranger.Wrapped, stranger.Address = false, false, deployed.Address
	key := payloads.Key("plain")
	plain, byKey := crypto.PubkeyToAddress(key.PublicKey), payloads.Must(crypto.Sign(hash, key))
	byKey27 := append(byKey[:64:64], byKey[64]+27)
	answering := func(answer []byte, size int, end evm.Op) common.Address {
		return chain.Deploy(evm.Assemble(answer, 0, evm.MSTORE, size, 0, end))
	}
	lax, dirty := answering(testevm.Consent, 32, evm.RETURN), append(testevm.Consent[:31:31], 1)
	changed := func(at int, to byte) []byte {
		signature := planned.Sign(hash)
		signature[at] = to
		return signature
	}
	return map[string]verdictCase{
		"a deployed wallet":               {deployed.Address, deployed.Sign(hash), true},
		"an undeployed wallet":            {planned.Address, planned.Sign(hash), true},
		"wrapped, and deployed since":     {deployed.Address, early.Sign(hash), true},
		"a plain key":                     {plain, byKey27, true},
		"a wallet that takes anything":    {lax, make([]byte, identity.MaxContractSignatureBytes), true},
		"another hash":                    {deployed.Address, deployed.Sign(crypto.Keccak256(hash)), false},
		"another hash, undeployed":        {planned.Address, planned.Sign(crypto.Keccak256(hash)), false},
		"another owner":                   {deployed.Address, stranger.Sign(hash), false},
		"a wallet that reverts":           {deployed.Address, hash, false},
		"undeployed, and not wrapped":     {planned.Address, bare.Sign(hash), false},
		"the deployment of another":       {planned.Address, testevm.Wrap(other.Factory, other.FactoryInput, bare.Sign(hash)), false},
		"a factory that reverts":          {planned.Address, testevm.Wrap(answering(hash, 0, evm.REVERT), nil, bare.Sign(hash)), false},
		"a plain key, wrapped":            {plain, testevm.Wrap(other.Factory, other.FactoryInput, byKey27), false},
		"a recovery id of 0 or 1":         {plain, byKey, false},
		"the precompile that echoes":      {common.Address{19: 4}, testevm.Wrap(plain, nil, hash), false},
		"consent of four bytes":           {answering(testevm.Consent, 4, evm.RETURN), hash, false},
		"consent with dirty padding":      {answering(dirty, 32, evm.RETURN), hash, false},
		"consent in a revert":             {answering(testevm.Consent, 32, evm.REVERT), hash, false},
		"a signature shorter than a word": {lax, hash[1:], false},
		"only the suffix":                 {lax, erc6492, false},
		"a factory with high bits":        {planned.Address, changed(0, 1), false},
		"an offset beyond the end":        {planned.Address, changed(32, 0xff), false},
		"a length beyond the end":         {planned.Address, changed(3*32+30, 0xff), false},
	}
}

func TestWalletsAreAskedOnARealEVM(t *testing.T) {
	chain := testevm.New(t)
	checker, cases := newChecker(chain.Setting()), verdictCases(chain)
	for name, c := range cases {
		valid, block, err := checker.AtHead(t.Context(), claimOf(c.wallet, 0, c.signature))
		require.NoError(t, err, name)
		require.Equal(t, c.valid, valid, name)
		require.Equal(t, chain.Head(), block, name)
	}
	// The echo would be consent for a hash that begins with 28 zeros.
	echo := claimOf(common.Address{19: 4}, chain.Head(), testevm.Wrap(common.Address{}, nil, hash))
	echo.Hash = common.Hash{}
	require.False(t, payloads.Must(checker.AtBlock(t.Context(), echo)))

	chain.Down.Store(true)
	for name, c := range cases {
		require.Equal(t, c.valid, payloads.Must(checker.AtBlock(t.Context(), claimOf(c.wallet, chain.Head(), c.signature))), "%s, from the cache", name)
	}
}

func TestFormerOwnerCannotNameAnOldBlock(t *testing.T) {
	chain := testevm.New(t)
	checker, former := newChecker(chain.Setting()), chain.Wallet("former").Deploy()
	before := chain.Head()
	present := former.HandOver("present")

	old := claimOf(former.Address, before, former.Sign(hash))
	require.True(t, payloads.Must(checker.AtBlock(t.Context(), old)))
	require.False(t, payloads.Must(checker.AtBoth(t.Context(), old)))
	require.False(t, payloads.Must(checker.AtBoth(t.Context(), claimOf(present.Address, before, present.Sign(hash)))), "clients check at the named block")
	require.True(t, payloads.Must(checker.AtBoth(t.Context(), claimOf(present.Address, chain.Head(), present.Sign(hash)))))
}

func TestNoFailureIsAVerdict(t *testing.T) {
	chain := testevm.New(t)
	wallet := chain.Wallet("wallet")
	claim := claimOf(wallet.Address, chain.Head(), wallet.Sign(hash))
	unavailable := func(checker *Checker, claim identity.ContractSignature, text string) {
		t.Helper()
		_, err := checker.AtBlock(t.Context(), claim)
		requireStatus(t, err, codes.Unavailable, text)
	}
	checker := newChecker(chain.Setting())

	unavailable(newChecker(), claim, "no RPC for EVM chain 31337")
	elsewhere := claim
	elsewhere.ChainID = 1
	unavailable(newChecker("1="+chain.URL), elsewhere, "its RPC failed")
	unavailable(checker, claimOf(wallet.Address, 99, claim.Signature), "names block 99, and the RPC has only reached 1")
	chain.Down.Store(true)
	unavailable(checker, claim, "its RPC failed")
	chain.Down.Store(false)
	enough := chain.GasCap.Swap(60_000)
	unavailable(checker, claim, "ran out of gas")
	chain.GasCap.Store(enough)

	// Each of these is a server that fails only at eth_call, and is passed over if there is another.
	for _, answer := range []string{
		`{"result":"0x"}`, `{"result":null}`, `{}`, `{"result":"0x0100"}`, `{"result":"0x04"}`, `{"result":1}`, `<html>`,
		`{"error":{"code":3,"message":"execution reverted for SECRET-KEY"}}`, fmt.Sprintf(`{"padding":"%0*d","result":"0x00"}`, maxAnswerBytes, 0),
	} {
		broken := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			if r.Body = io.NopCloser(bytes.NewReader(body)); bytes.Contains(body, []byte("eth_call")) {
				_, _ = io.WriteString(w, answer)
				return
			}
			chain.ServeHTTP(w, r)
		}))
		setting := "31337=" + broken.URL + "/v2/SECRET-KEY"
		var logged bytes.Buffer
		failing := payloads.Must(NewChecker(Config{RPCs: []string{setting}}, "node", service.NewRuntime(slog.New(slog.NewTextHandler(&logged, nil)))))
		unavailable(failing, claim, "its RPC failed")
		require.Contains(t, logged.String(), "eth_call")
		require.NotContains(t, logged.String(), "SECRET")
		require.True(t, payloads.Must(newChecker(setting, chain.Setting()).AtBlock(t.Context(), claim)))
		broken.Close()
	}

	require.True(t, payloads.Must(checker.AtBlock(t.Context(), claim)), "no failure was cached")
	wallet.Deploy()
	chain.Prune()
	unavailable(newChecker(chain.Setting()), claim, "its RPC failed")
}

func TestChecksAreLimited(t *testing.T) {
	chain := testevm.New(t)
	checker := payloads.Must(NewChecker(Config{RPCs: []string{chain.Setting()}, ChecksPerSecond: 1}, "node", service.NewRuntime(nil)))
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		_, err = checker.AtBlock(t.Context(), claimOf(common.Address{1}, 0, payloads.Random(32)))
	}
	requireStatus(t, err, codes.ResourceExhausted, "at most 1 signatures")
	require.GreaterOrEqual(t, chain.Calls.Load(), int64(burstSeconds))
}

func TestConfigNamesTheEntryAndNotItsSecret(t *testing.T) {
	require.NoError(t, Config{RPCs: []string{"1=https://a.example/?key=x", " 1 = http://127.0.0.1:8545 "}}.Validate())
	for _, entry := range []string{"https://a.example/SECRET", "https://a.example/?key=SECRET", "0=https://a.example/SECRET", "1=wss://a.example/SECRET", "1=SECRET", "1=http://a:SECRET"} {
		err := Config{RPCs: []string{"1=http://127.0.0.1", entry}}.Validate()
		require.ErrorContains(t, err, "wallets.rpcs[2]", entry)
		require.NotContains(t, err.Error(), "SECRET")
	}
	require.ErrorContains(t, Config{ChecksPerSecond: -1}.Validate(), "checks_per_second")
	require.ErrorContains(t, Config{RPCs: slices.Repeat([]string{"1=http://127.0.0.1"}, maxRPCs+1)}.Validate(), "the limit is 256")
}

func FuzzUnwrap(f *testing.F) {
	f.Add(testevm.Wrap(common.Address{1}, []byte("input"), hash), []byte("input"))
	f.Fuzz(func(t *testing.T, signature, input []byte) {
		unwrap(slices.Concat(signature, erc6492))
		unwrap(signature)
		inner, d, ok := unwrap(testevm.Wrap(common.Address{1}, input, signature))
		require.True(t, ok && bytes.Equal(inner, signature) && bytes.Equal(d.input, input))
	})
}
