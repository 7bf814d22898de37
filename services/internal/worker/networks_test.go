package worker_test

import (
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	core "github.com/cometbft/cometbft/rpc/core/types"
	cmttypes "github.com/cometbft/cometbft/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/services/executor"
	"github.com/missive-zone/missive/services/verifier"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/x/endpoint/types"
	rolestypes "github.com/missive-zone/missive/x/roles/types"
)

// awaitReadiness waits until a worker is not ready for a reason that contains cause, or is ready if that is empty.
func (f *fixture) awaitReadiness(r running, cause string) {
	f.Helper()
	f.Await("its readiness says "+cause, func() bool {
		err := r.Ready(f.Context())
		return err == nil && cause == "" || err != nil && cause != "" && strings.Contains(err.Error(), cause)
	})
}

func TestBacklogOfSeveralPagesDoesNotWaitForEachBlock(t *testing.T) {
	t.Parallel()
	for name, builder := range map[string]*options.Builder{"in any order": new(options.Builder), "in order": new(options.Builder).Ordered()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			var (
				msgs []sdk.Msg
				want []string
			)
			requests := must(builder.Receive(new(big.Int).SetUint64(types.InboxGas(100)), nil).Bytes())
			for i := range types.PageSize + 10 {
				want = append(want, fmt.Sprint(i))
				msgs = append(msgs, &types.MsgSend{Sender: alice, DstEid: hubEID, Message: []byte(want[i]), Options: requests, MaxFee: sdk.NewCoins(f.east.Coin(2))})
			}
			must(f.alice.Send(t.Context(), msgs...))
			twoPagesWait := func(start func()) {
				f.Do(func() { f.hub.Halted = true })
				start()
				f.Await("two transactions wait for one block", func() bool { return f.hub.Waiting() == 2 })
				f.Do(func() {
					require.NoError(t, f.hub.Commit())
					f.hub.Halted = false
				})
			}
			f.Do(func() {
				for range 3 { // the confirmations
					require.NoError(t, f.east.Commit())
				}
			})
			twoPagesWait(func() { run(f, verifier.Run, f.verifierConfig()) })
			var e running
			twoPagesWait(func() { e = run(f, executor.Run, f.executorConfig()) })
			f.Await("all have arrived", func() bool { return e.counter("missive_executor_deliveries_total") == float64(len(want)) })
			f.Do(func() {
				got := f.inbox()
				require.Equal(t, want[len(want)-len(got):], got)
			})
			require.Zero(t, e.counter("missive_executor_failures_total"))
		})
	}
}

func TestVerifierWorksFromANodeThatBeganFromASnapshot(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	snapshot := func() {
		f.Do(func() {
			must(f.east.AddValidator(1))
			require.NoError(t, f.east.Commit())
			f.east.Oldest = f.east.Height()
		})
	}
	attests := func(cfg verifier.Config, count int) {
		f.send("hello", options.ForGas(1))
		dvn := run(f, verifier.Run, cfg)
		f.awaitReadiness(dvn, "")
		f.Await("the DVN attests", func() bool { return len(f.state().Attestations) == count })
		dvn.stop()
	}
	cfg := f.verifierConfig()
	witnessed := cfg
	witnessed.Chains = slices.Clone(cfg.Chains)
	witnessed.Chains[0].Witnesses = []string{f.east.Fork(func(*cmttypes.Header) {})}
	snapshot()
	attests(witnessed, 1)
	// What it has saved then needs no witness.
	snapshot()
	attests(cfg, 2)
}

func TestVerifierKeepsAPeriodThatUnbondingHasCutUntilThatGrows(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	cfg, path := f.verifierConfig(), filepath.Join(f.dir, "east-1.json")
	f.Do(func() { require.NoError(t, f.east.SetUnbonding(time.Hour)) })
	dvn := run(f, verifier.Run, cfg)
	f.awaitReadiness(dvn, "not below the chain's unbonding period")
	dvn.stop()
	saved := must(os.ReadFile(path))

	// After a stop of two hours, those who claim a longer period may have taken out their stake.
	f.Do(func() { require.NoError(t, f.east.SetUnbonding(30*24*time.Hour)) })
	earlier := fmt.Appendf(nil, `"time": %q`, time.Now().Add(-2*time.Hour).Format(time.RFC3339))
	require.NoError(t, os.WriteFile(path, regexp.MustCompile(`"time": "[^"]*"`).ReplaceAll(saved, earlier), 0o600))
	dvn = run(f, verifier.Run, cfg)
	f.awaitReadiness(dvn, "has expired")
	dvn.stop()

	require.NoError(t, os.WriteFile(path, saved, 0o600))
	f.awaitReadiness(run(f, verifier.Run, cfg), "")
}

func TestIdleWorkerIsNotReadyIfItCouldNotWork(t *testing.T) {
	t.Parallel()
	for cause, spoil := range map[string]func(*fixture, *verifier.Config){
		"block": func(f *fixture, _ *verifier.Config) {
			f.Do(func() {
				f.hub.Lie = func(answer any) {
					if status, ok := answer.(*core.ResultStatus); ok {
						status.SyncInfo.LatestBlockHeight, status.SyncInfo.LatestBlockTime = 1, time.Now().Add(-time.Hour)
					}
				}
			})
		},
		"send tokens": func(f *fixture, cfg *verifier.Config) { cfg.KeyFile = f.keyFile(testchain.NewAccount("poor")) },
		"hub-1: its endpoint is paused": func(f *fixture, _ *verifier.Config) {
			f.Do(func() {
				require.NoError(f, f.hub.Govern(&rolestypes.MsgPause{Signer: app.Governance().String(), Module: types.ModuleName}))
			})
		},
		"not below the chain's unbonding period": func(f *fixture, _ *verifier.Config) {
			f.Do(func() { require.NoError(f, f.east.SetUnbonding(time.Hour)) })
		},
		"its own witness": func(_ *fixture, cfg *verifier.Config) { cfg.Chains[0].Witnesses = []string{cfg.Chains[0].RPC} },
		"is no admin of the multisig": func(f *fixture, cfg *verifier.Config) {
			member := crypto.PubkeyToAddress(must(crypto.ToECDSA(testchain.Bob.Key.Key)).PublicKey)
			create := &types.MsgCreateMultisig{Creator: alice, Name: "dvn", Signers: []string{member.Hex()}, Quorum: 1}
			f.east.Send(testchain.Alice, create)
			cfg.Multisig.Address = must(chain.Responses[types.MsgCreateMultisigResponse](f.hub.Send(testchain.Alice, create)))[0].Address
			cfg.Multisig.KeyFiles = []string{f.keyFile(testchain.Bob)}
		},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t)
			cfg := f.verifierConfig()
			spoil(f, &cfg)
			f.awaitReadiness(run(f, verifier.Run, cfg), cause)
		})
	}
}

func TestExecutorIsNotReadyWhileItCannotPayForADelivery(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.hub.Send(executorAccount, banktypes.NewMsgSend(executorAccount.Address, testchain.Bob.Address, sdk.NewCoins(f.hub.Coin(testchain.InitialBalance-1))))
	run(f, verifier.Run, f.verifierConfig())
	e := run(f, executor.Run, f.executorConfig())
	f.send("paid", must(new(options.Builder).Receive(big.NewInt(50_000), big.NewInt(5)).Bytes()))
	f.awaitReadiness(e, "holds 1umsv on hub-1, and a delivery asks it to pay 5umsv")

	must(f.bob.Send(t.Context(), banktypes.NewMsgSend(testchain.Bob.Address, executorAccount.Address, sdk.NewCoins(f.hub.Coin(4)))))
	f.awaitInbox("paid")
	f.awaitReadiness(e, "")
}
