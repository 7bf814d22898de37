package audit

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"cosmossdk.io/collections"
	storetypes "cosmossdk.io/store/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/address"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/light"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// readers is how many proofs of one queue are fetched at once.
const readers = 8

// reader reads one chain's Books under one header. After an error it reads nothing more.
type reader struct {
	client *light.Client
	trust  light.Trust
	books  Books
	err    error
}

// open verifies the chain's latest header, and reads the ends of its queues.
func (r *reader) open(ctx context.Context) {
	if r.trust, r.err = r.client.Update(ctx); r.err != nil {
		return
	}
	r.books = Books{Name: r.trust.ChainID, Height: r.trust.Height}
	for _, params := range messages[queuetypes.Params](r, r.under(ctx, queuetypes.StoreKey, queuetypes.ParamsPrefix)) {
		r.books.Name = cmp.Or(params.LocalChainID, r.books.Name)
	}
	for _, conn := range messages[queuetypes.Connection](r, r.under(ctx, queuetypes.StoreKey, queuetypes.ConnectionsPrefix)) {
		r.books.Queues = append(r.books.Queues, queuetypes.ConnectionGenesis{Connection: conn})
	}
}

// finish reads the rest.
func (r *reader) finish(ctx context.Context) {
	b := &r.books
	for _, params := range messages[stakingtypes.Params](r, r.under(ctx, stakingtypes.StoreKey, stakingtypes.ParamsKey)) {
		b.BondDenom = params.BondDenom
	}
	b.Supply = r.coins(ctx, banktypes.SupplyKey)
	b.Escrow = r.coins(ctx, slices.Concat(banktypes.BalancesPrefix, address.MustLengthPrefix(authtypes.NewModuleAddress(credittypes.ModuleName))))
	r.readCredit(ctx)
	r.readTokens(ctx)
	for i := range b.Queues {
		r.readQueue(ctx, &b.Queues[i])
	}
}

func (r *reader) readCredit(ctx context.Context) {
	const store = credittypes.StoreKey
	state := &r.books.Credit
	state.Accounts = messages[credittypes.Account](r, r.under(ctx, store, credittypes.AccountsPrefix))
	state.Ledgers = messages[credittypes.Ledger](r, r.under(ctx, store, credittypes.LedgersPrefix))
	for _, pair := range r.under(ctx, store, credittypes.OriginsPrefix) {
		origin, err := collections.Int32Value.Decode(pair.Value)
		r.fail(err)
		state.Tokens = append(state.Tokens, credittypes.Token{Denom: string(pair.Key), Origin: credittypes.Origin(origin)})
	}
	for _, pair := range r.under(ctx, store, credittypes.ClaimsPrefix) {
		_, key, keyErr := collections.PairKeyCodec(sdk.AccAddressKey, collections.StringKey).Decode(pair.Key)
		amount, err := sdk.IntValue.Decode(pair.Value)
		r.fail(errors.Join(keyErr, err))
		state.Claims = append(state.Claims, credittypes.Claim{Amount: sdk.Coin{Denom: key.K2(), Amount: amount}})
	}
}

func (r *reader) readQueue(ctx context.Context, queue *queuetypes.ConnectionGenesis) {
	conn := &queue.Connection
	withoutSequence := func(key []byte) []byte { return key[:len(key)-8] }
	indexed := func(prefix []byte) []byte { return slices.Concat(prefix, []byte(conn.ChainID), []byte{0}) }
	queue.OutEntries = messages[queuetypes.OutEntry](r, r.numbered(ctx, withoutSequence(queuetypes.OutKey(conn.ChainID, 0)), conn.OutNext, conn.OutLength()))
	queue.InEntries = messages[queuetypes.InEntry](r, r.numbered(ctx, withoutSequence(queuetypes.InKey(conn.ChainID, 0)), conn.InNext, conn.InLength))
	queue.Awaiting = messages[queuetypes.Packet](r, r.numbered(ctx, indexed(queuetypes.AwaitingPrefix), conn.OutHead, conn.AwaitingResults))
	for _, pair := range r.under(ctx, queuetypes.StoreKey, indexed(queuetypes.SettledPrefix)) {
		_, sequence, err := collections.Uint64Key.Decode(pair.Key)
		r.fail(err)
		queue.Settled = append(queue.Settled, queuetypes.Receipt{Sequence: sequence})
	}
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// under returns the entries whose keys have a prefix, without it.
func (r *reader) under(ctx context.Context, store string, prefix []byte) []light.Pair {
	if r.err != nil {
		return nil
	}
	pairs, err := r.client.RangeAt(ctx, r.trust, store, prefix, storetypes.PrefixEndBytes(prefix))
	r.fail(err)
	for i := range pairs {
		pairs[i].Key = pairs[i].Key[len(prefix):]
	}
	return pairs
}

// numbered returns all of x/queue's entries under a prefix. It shares out the
// work on the guess that about count of them lie just below the sequence end.
func (r *reader) numbered(ctx context.Context, prefix []byte, end, count uint64) []light.Pair {
	if r.err != nil {
		return nil
	}
	bounds := [][]byte{prefix}
	if share := min(count, end) / readers; share > 0 {
		for i := uint64(readers - 1); i > 0; i-- {
			bounds = append(bounds, binary.BigEndian.AppendUint64(slices.Clone(prefix), end-i*share))
		}
	}
	bounds = append(bounds, storetypes.PrefixEndBytes(prefix))
	parts := make([][]light.Pair, len(bounds)-1)
	group, ctx := errgroup.WithContext(ctx)
	for i := range parts {
		group.Go(func() (err error) {
			parts[i], err = r.client.RangeAt(ctx, r.trust, queuetypes.StoreKey, bounds[i], bounds[i+1])
			return err
		})
	}
	r.fail(group.Wait())
	return slices.Concat(parts...)
}

func (r *reader) coins(ctx context.Context, prefix []byte) (coins sdk.Coins) {
	for _, pair := range r.under(ctx, banktypes.StoreKey, prefix) {
		amount, err := banktypes.BalanceValueCodec.Decode(pair.Value)
		r.fail(err)
		coins = append(coins, sdk.Coin{Denom: string(pair.Key), Amount: amount})
	}
	return coins
}

func messages[T any, P interface {
	*T
	Unmarshal([]byte) error
}](r *reader, pairs []light.Pair) []T {
	values := make([]T, len(pairs))
	for i, pair := range pairs {
		if err := P(&values[i]).Unmarshal(pair.Value); err != nil {
			r.fail(fmt.Errorf("the entry at %x is malformed: %w", pair.Key, err))
		}
	}
	return values
}
