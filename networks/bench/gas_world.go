package bench

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/cosmos/cosmos-sdk/codec"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/testutil/testchain"
	"github.com/missive-zone/missive/testutil/testrelay"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
)

// gasUser signs whatever one account can repeat.
var gasUser = testchain.Alice

// gasWorld is the hub whose blocks are timed, and a zone that it is connected to.
type gasWorld struct {
	hub, zone *testchain.Chain
	// names counts the names that have been given out.
	names int
}

// gasFailure is the panic by which the preparation of a load gives up.
type gasFailure struct{ error }

func recoverGasFailure(err *error) {
	switch cause := recover().(type) {
	case nil:
	case gasFailure:
		*err = cause.error
	default:
		panic(cause)
	}
}

func insist(err error) {
	if err != nil {
		panic(gasFailure{err})
	}
}

func need[T any](value T, err error) T {
	insist(err)
	return value
}

// newGasWorld returns a world whose hub has so many records of each kind that users add most.
func newGasWorld(records int) (_ *gasWorld, err error) {
	defer recoverGasFailure(&err)
	network := testchain.NewNetwork()
	w := &gasWorld{
		zone: need(network.NewChain(testchain.Config{ID: "east-1", Denom: "uwink", Setup: noPruner})),
		hub: need(network.NewChain(testchain.Config{ID: "hub-1", Setup: noPruner, Genesis: func(cdc codec.Codec, state map[string]json.RawMessage) error {
			state[endpointtypes.ModuleName], state[oiptypes.ModuleName] = cdc.MustMarshalJSON(gasEndpointGenesis()), cdc.MustMarshalJSON(gasOIPGenesis())
			return nil
		}})),
	}
	need(connectICS20(w.zone, w.hub))
	insist(w.hub.Apply(func(a *app.App, ctx sdk.Context) error {
		a.IBCKeeper.ConnectionKeeper.SetNextConnectionSequence(ctx, 1)
		return nil
	}))
	need(testrelay.Star(w.hub, w.zone))
	for _, fill := range []func(*gasWorld, int) []gasCall{
		bankSends, authzGrants, payerDeposits, ics20Transfers, endpointSends, endpointAttests,
		func(w *gasWorld, n int) []gasCall { return smallCommits(w, (n+gasBatch-1)/gasBatch) },
		func(w *gasWorld, n int) []gasCall { return registrations(w, (n+gasBatch-1)/gasBatch) },
	} {
		w.do(fill(w, records))
	}
	return w, nil
}

// noPruner keeps IAVL from starting a goroutine for each tree, which would hold each copy of a world in memory.
func noPruner(a *app.App) { a.CommitMultiStore().SetIAVLSyncPruning(true) }

func (w *gasWorld) fork() *gasWorld {
	network := new(*w.hub.Network)
	fork := &gasWorld{hub: need(w.hub.Fork(network)), zone: need(w.zone.Fork(network)), names: w.names}
	// ibc-go loads its capabilities in a first block.
	need(fork.hub.Block())
	need(fork.zone.Block())
	return fork
}

// do runs messages on the hub, with no signature and no limit on gas.
func (w *gasWorld) do(calls []gasCall) {
	insist(w.hub.Govern(gasList(len(calls), func(i int) sdk.Msg { return calls[i].msg })...))
}

// name returns one that the world has not seen.
func (w *gasWorld) name() string {
	w.names++
	return fmt.Sprint("n", w.names)
}

// address returns one that has no account.
func (w *gasWorld) address() sdk.AccAddress {
	hash := sha256.Sum256([]byte(w.name()))
	return hash[:20]
}

// accounts returns n new accounts with tokens, for messages that one account cannot repeat.
func (w *gasWorld) accounts(n int) []testchain.Account {
	accounts := gasList(n, func(int) testchain.Account { return testchain.NewAccount(w.name()) })
	insist(w.hub.Apply(func(a *app.App, ctx sdk.Context) error {
		for _, account := range accounts {
			record := a.AccountKeeper.NewAccountWithAddress(ctx, account.Address)
			insist(record.SetPubKey(account.Key.PubKey()))
			a.AccountKeeper.SetAccount(ctx, record)
			insist(a.BankKeeper.SendCoins(ctx, testchain.Bob.Address, account.Address, w.coins(1_000_000)))
		}
		return nil
	}))
	return accounts
}

func (w *gasWorld) coins(amount int64) sdk.Coins { return sdk.Coins{w.hub.Coin(amount)} }

// gasBatch is how many entries a message with a list has.
const gasBatch = 100

func gasList[T any](n int, one func(i int) T) []T {
	all := make([]T, n)
	for i := range all {
		all[i] = one(i)
	}
	return all
}

// callsBy returns n messages of one signer.
func callsBy(signer testchain.Account, n int, one func(i int) sdk.Msg) []gasCall {
	return gasList(n, func(i int) gasCall { return gasCall{signer, one(i)} })
}

// callsFor returns one message of gasUser's for each subject.
func callsFor[T any](subjects []T, one func(T) sdk.Msg) []gasCall {
	return callsBy(gasUser, len(subjects), func(i int) sdk.Msg { return one(subjects[i]) })
}

// callsOf returns one message of each account.
func callsOf(accounts []testchain.Account, one func(testchain.Account) sdk.Msg) []gasCall {
	return gasList(len(accounts), func(i int) gasCall { return gasCall{accounts[i], one(accounts[i])} })
}

// repeated is the load of a message of gasUser's that needs no preparation.
func repeated(name string, one func(w *gasWorld) sdk.Msg) gasLoad {
	return gasLoad{name: name, prepare: func(w *gasWorld, n int) []gasCall {
		return callsBy(gasUser, n, func(int) sdk.Msg { return one(w) })
	}}
}

// refused is the load of a message of gasUser's that the chain never accepts.
func refused(name string, msg sdk.Msg) gasLoad {
	load := repeated(name, func(*gasWorld) sdk.Msg { return msg })
	load.refused = true
	return load
}
