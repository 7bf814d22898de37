package keeper

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/options"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/events"
)

// quote is who would work on a message, and for how much.
type quote struct {
	library string
	// peer is the sender's, or empty.
	peer string
	// options has the enforced ones in front.
	options  []byte
	executor string
	dvns     []string
	shares   []types.Earnings
	fee      sdk.Coins
	// needsOrder says that the executor is paid for work that outlasts the packet's nonce: value, drops or a composed message.
	needsOrder bool
}

func (q *quote) add(worker string, amount sdk.Coins) {
	if !amount.IsZero() {
		q.shares, q.fee = append(q.shares, types.Earnings{Worker: worker, Amount: amount}), q.fee.Add(amount...)
	}
}

func (k *Keeper) quote(ctx context.Context, sender packet.Address, eid uint32, messageSize int, callerOptions []byte) (quote, error) {
	library, err := k.sendLibrary(ctx, sender, eid)
	if err != nil {
		return quote{}, err
	}
	peer, err := orZero(k.peers.Get(ctx, appKey(sender, eid)))
	if err != nil {
		return quote{}, err
	}
	q := quote{library: library.Name, peer: peer.Peer}
	var jobs options.Jobs
	if q.options, jobs, err = readOptions(peer.EnforcedOptions, callerOptions); err != nil {
		return quote{}, err
	}
	config, err := k.usableConfig(ctx, library, types.SideSend, sender, eid)
	if err != nil {
		return quote{}, err
	}
	if err := types.CheckMessageSize(messageSize, int(config.Executor.MaxMessageSize)); err != nil {
		return quote{}, err
	}

	// An app that names itself as a worker does that work itself, on its own terms.
	self := types.FormatAddress(sender)
	if q.executor = config.Executor.Executor; q.executor != self {
		if err := k.addExecutorFee(ctx, &q, eid, messageSize, jobs.Executor); err != nil {
			return quote{}, err
		}
	}
	if config.Uln != nil {
		for _, dvn := range config.Uln.DVNs() {
			// A DVN in both lists attests once, so it is paid once.
			if slices.Contains(q.dvns, dvn) {
				continue
			}
			if q.dvns = append(q.dvns, dvn); dvn == self {
				continue
			}
			price, err := k.price(ctx, dvn, eid)
			if err != nil {
				return quote{}, err
			}
			q.add(dvn, price.DVNFee(messageSize))
		}
	}
	err = k.addTreasuryFee(ctx, &q)
	return q, err
}

func (k *Keeper) addTreasuryFee(ctx context.Context, q *quote) error {
	params, err := k.params.Get(ctx)
	q.add(params.Treasury, params.TreasuryFee(q.fee))
	return err
}

func readOptions(enforced, caller []byte) ([]byte, options.Jobs, error) {
	if size := len(enforced) + len(caller); size > types.MaxOptionsSize {
		return nil, options.Jobs{}, types.ErrLimit.Wrapf("%d bytes of options, the limit is %d", size, types.MaxOptionsSize)
	}
	combined, err := options.Combine(enforced, caller)
	if err != nil {
		return nil, options.Jobs{}, types.Registered(err)
	}
	jobs, err := options.Split(combined)
	return combined, jobs, types.Registered(err)
}

func (k *Keeper) addExecutorFee(ctx context.Context, q *quote, eid uint32, messageSize int, job []byte) error {
	execution, err := options.ParseExecution(job)
	if err != nil {
		return types.Registered(err)
	}
	price, err := k.price(ctx, q.executor, eid)
	if err != nil {
		return err
	}
	// An offer may be older than the limit.
	price.MaxGas = min(price.MaxGas, blockGas(ctx))
	fee, err := price.ExecutorFee(messageSize, execution)
	q.add(q.executor, fee)
	q.needsOrder = execution.Total.Value.Sign() > 0 || len(execution.Composes) > 0
	return err
}

// price fails for a worker with no offer, so a mistyped address costs nobody a packet.
func (k *Keeper) price(ctx context.Context, worker string, eid uint32) (types.Price, error) {
	address, err := types.ParseAddress(worker)
	if err != nil {
		return types.Price{}, err
	}
	offer, err := k.prices.Get(ctx, collections.Join(address[:], eid))
	if errors.Is(err, collections.ErrNotFound) {
		return types.Price{}, types.ErrNoPrice.Wrapf("%s does not serve endpoint %d", worker, eid)
	}
	return offer.Price, err
}

// blockGas returns the gas that a block holds here. The destination's limit is not known, and its executor keeps to that.
func blockGas(ctx context.Context) uint64 {
	if limit := sdk.UnwrapSDKContext(ctx).ConsensusParams().Block.GetMaxGas(); limit > 0 {
		return uint64(limit)
	}
	return ^uint64(0)
}

// offer sets a price that a worker has asked for.
func (k *Keeper) offer(ctx context.Context, worker packet.Address, eid uint32, price *types.Price) error {
	if limit := blockGas(ctx); price.GetMaxGas() > limit {
		return types.ErrInvalidPrice.Wrapf("max_gas is %d, and a block holds %d", price.MaxGas, limit)
	}
	return k.setPrice(ctx, worker, eid, price)
}

func (k *Keeper) setPrice(ctx context.Context, worker packet.Address, eid uint32, price *types.Price) error {
	if err := types.ValidateEID(eid); err != nil {
		return err
	}
	key := collections.Join(worker[:], eid)
	emitConfigured(ctx, "price", worker, eid)
	if price == nil {
		return k.prices.Remove(ctx, key)
	}
	if err := price.Validate(); err != nil {
		return err
	}
	return k.prices.Set(ctx, key, types.WorkerPrice{Worker: types.FormatAddress(worker), DstEid: eid, Price: price.Normalize()})
}

// collect takes a fee into the module's account and credits its shares.
func (k *Keeper) collect(ctx context.Context, payer sdk.AccAddress, q quote) error {
	if q.fee.IsZero() {
		return nil
	}
	// Otherwise paying oneself as a worker would move a token that may not be sent.
	if err := k.bank.IsSendEnabledCoins(ctx, q.fee...); err != nil {
		return err
	}
	if err := k.bank.SendCoinsFromAccountToModule(ctx, payer, types.ModuleName, q.fee); err != nil {
		return err
	}
	for _, share := range q.shares {
		if err := k.credit(ctx, share); err != nil {
			return err
		}
	}
	return nil
}

func (k *Keeper) credit(ctx context.Context, share types.Earnings) error {
	worker, err := types.ParseAddress(share.Worker)
	if err != nil {
		return err
	}
	for _, coin := range share.Amount {
		key := earningsKey(worker, coin.Denom)
		held, err := orZero(k.earnings.Get(ctx, key))
		if err != nil {
			return err
		}
		if !held.IsNil() {
			coin = coin.AddAmount(held)
		}
		if err := k.earnings.Set(ctx, key, coin.Amount); err != nil {
			return err
		}
	}
	return nil
}

func earningsKey(worker packet.Address, denom string) []byte {
	return slices.Concat(worker[:], []byte(denom))
}

// earned returns a worker's earnings in its first types.PageSize denominations.
func (k *Keeper) earned(ctx context.Context, worker packet.Address) (sdk.Coins, error) {
	return k.earnedIn(ctx, worker, func(sdk.Coin) bool { return true })
}

// earnedIn is earned for the coins that keep accepts.
func (k *Keeper) earnedIn(ctx context.Context, worker packet.Address, keep func(sdk.Coin) bool) (amount sdk.Coins, err error) {
	err = k.earnings.Walk(ctx, withPrefix(worker[:]), func(key []byte, held math.Int) (bool, error) {
		if coin := (sdk.Coin{Denom: string(key[wordSize:]), Amount: held}); keep(coin) {
			amount = append(amount, coin)
		}
		return len(amount) == types.PageSize, nil
	})
	return amount, err
}

// withdraw leaves the coins that the worker could not send to the recipient itself, and pays the rest.
func (k *Keeper) withdraw(ctx context.Context, worker, recipient packet.Address) (sdk.Coins, error) {
	var refusal error
	amount, err := k.earnedIn(ctx, worker, func(coin sdk.Coin) bool {
		guard, guarded := k.bank.(types.PayoutGuard)
		if !guarded {
			return true
		}
		err := guard.CheckPayout(ctx, worker.Account(), recipient.Account(), coin)
		refusal = cmp.Or(refusal, err)
		return err == nil
	})
	switch {
	case err != nil:
		return nil, err
	case amount.IsZero() && refusal != nil:
		return nil, refusal
	case amount.IsZero():
		return nil, types.ErrNoEarnings.Wrap(types.FormatAddress(worker))
	case recipient.IsZero() || k.bank.BlockedAddr(recipient.Account()):
		return nil, types.ErrInvalidAddress.Wrapf("%s may not receive tokens", types.FormatAddress(recipient))
	}
	for _, coin := range amount {
		if err := k.earnings.Remove(ctx, earningsKey(worker, coin.Denom)); err != nil {
			return nil, err
		}
	}
	events.Emit(ctx, types.EventWithdrawn, types.AttributeWorker, types.FormatAddress(worker), types.AttributeAmount, amount.String())
	return amount, k.bank.SendCoinsFromModuleToAccount(ctx, types.ModuleName, recipient.Account(), amount)
}
