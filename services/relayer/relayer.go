package relayer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/query"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"golang.org/x/sync/errgroup"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

const (
	// discoverEvery is how often a chain is checked for health and new connections.
	discoverEvery = 3 * time.Second
	// discoverRetry applies instead while that fails.
	discoverRetry = 500 * time.Millisecond
	// maxBalances bounds the denominations reported, since anyone can send the account tokens.
	maxBalances = 20
)

// end is one chain as the relayer sees it. All lanes into it share its signer.
type end struct {
	*chain.Client
	cfg       Chain
	signer    *chain.Signer
	queue     queuetypes.QueryClient
	witnesses []*chain.Client

	localName atomic.Pointer[string] // once read from the chain
	health    task.Condition         // the outcome of the last check
}

// name is what other chains call this one.
func (e *end) name() string {
	if local := e.localName.Load(); local != nil {
		return *local
	}
	return e.cfg.ID
}

// named reports that name is no longer a guess. Until then nothing is compared
// or sent: the id may be the name of a fork's other branch.
func (e *end) named() bool { return e.localName.Load() != nil }

func (e *end) status(ctx context.Context, other *end) (*queuetypes.QueryStatusResponse, error) {
	res, err := e.queue.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: other.name()})
	if err != nil {
		return nil, fmt.Errorf("read the connection to %s on %s: %w", other.name(), e.ChainID(), err)
	}
	return res, nil
}

func (e *end) close() {
	for _, client := range append(e.witnesses, e.Client) {
		client.Close()
	}
}

type relayer struct {
	cfg     Config
	log     *slog.Logger
	metrics *metrics
	runtime *service.Runtime
	ends    []*end
	group   *errgroup.Group
}

// Run relays until ctx ends. A chain that is down is waited for and holds up no
// other; only a mistake in the configuration is an error.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	r := &relayer{cfg: cfg, log: rt.Log, runtime: rt, metrics: newMetrics(rt.Metrics)}
	defer func() {
		for _, e := range r.ends {
			e.close()
		}
	}()
	for _, ch := range cfg.Chains {
		if err := r.open(ch); err != nil {
			return err
		}
	}
	r.group, ctx = errgroup.WithContext(ctx)
	for _, e := range r.ends {
		rt.ReadyWhen(e.cfg.ID, func(context.Context) error { return e.health.Get() })
		r.group.Go(func() error { return r.discover(ctx, e) })
	}
	return r.group.Wait()
}

func (r *relayer) open(ch Chain) error {
	signer, err := r.cfg.Open(ch.ID)
	if err != nil {
		return err
	}
	e := &end{Client: signer.Client(), cfg: ch, signer: signer, queue: queuetypes.NewQueryClient(signer.Client())}
	e.health.Set(errors.New("not contacted yet"))
	e.SetLogger(r.log)
	r.ends = append(r.ends, e)
	for _, rpc := range ch.Witnesses {
		witness, err := chain.New(chain.Config{ChainID: ch.ID, RPC: rpc})
		if err != nil {
			return err
		}
		e.witnesses = append(e.witnesses, witness)
	}
	return nil
}

// discover watches one chain, and starts a lane into it from each chain that it has registered.
func (r *relayer) discover(ctx context.Context, target *end) error {
	log := r.log.With("chain", target.cfg.ID)
	trouble := troubleLog{log: log}
	started := map[*end]bool{}
	for {
		registered, err := r.check(ctx, target)
		if ctx.Err() != nil {
			return nil
		}
		if errors.Is(err, chain.ErrWrongChain) && len(started) == 0 {
			return err
		}
		for _, origin := range r.ends {
			if !started[origin] && registered[origin.name()] && r.cfg.serves(origin.cfg.ID, target.cfg.ID) {
				started[origin] = true
				l := newLane(r, origin, target)
				r.runtime.ReadyWhen(origin.cfg.ID+" to "+target.cfg.ID, l.ready)
				r.group.Go(func() error { l.run(ctx); return nil })
				r.group.Go(func() error { l.forks.run(ctx); return nil })
			}
		}
		target.health.Set(err)
		trouble.report("use the chain", err)
		wait, up := discoverEvery, 1.0
		if err != nil {
			wait, up = discoverRetry, 0
		}
		r.metrics.up.WithLabelValues(target.cfg.ID).Set(up)
		select {
		case <-ctx.Done():
			return nil
		case <-task.Beat(wait):
		}
	}
}

// check reads a chain's name and its connections, and fails unless the relayer could get a transaction into a block.
func (r *relayer) check(ctx context.Context, e *end) (registered map[string]bool, err error) {
	// A chain that has halted still has work for the others.
	stale := e.Health(ctx)
	if stale != nil && !errors.Is(stale, chain.ErrStale) {
		return nil, stale
	}
	name, err := transfer.Name(ctx, e.Client)
	if err != nil {
		return nil, cmp.Or(stale, err)
	}
	e.localName.Store(&name)

	registered = map[string]bool{}
	for page := (&query.PageRequest{Limit: 100}); ; {
		res, err := e.queue.Connections(ctx, &queuetypes.QueryConnectionsRequest{Pagination: page})
		if err != nil {
			return nil, err
		}
		for _, connection := range res.Connections {
			registered[connection.ChainID] = true
		}
		if page.Key = res.Pagination.GetNextKey(); len(page.Key) == 0 {
			break
		}
	}
	return registered, cmp.Or(stale, task.Together(func() error { return r.checkFunds(ctx, e) }, func() error { return e.signer.Health(ctx) }))
}

// checkFunds reports the balances of whoever pays the relayer's fees, and fails unless they pay for a small transaction.
func (r *relayer) checkFunds(ctx context.Context, e *end) error {
	bank, address := banktypes.NewQueryClient(e), cmp.Or(e.cfg.FeeGranter, e.signer.Address())
	res, err := bank.AllBalances(ctx, &banktypes.QueryAllBalancesRequest{Address: address, Pagination: &query.PageRequest{Limit: maxBalances}})
	if err != nil {
		return err
	}
	fee, err := e.signer.Fee(ctx, minBatchGas)
	if e.cfg.FeeGranter != "" && (err == nil || errors.Is(err, chain.ErrNoAccount)) {
		err = cmp.Or(e.checkGrant(ctx, fee), err)
	}
	if errors.Is(err, chain.ErrNoAccount) {
		return fmt.Errorf("the relayer's account %s holds nothing on %s: send it tokens for fees", address, e.cfg.ID)
	}
	if err != nil {
		return err
	}
	if fee.IsZero() {
		r.metrics.setBalances(e.cfg.ID, res.Balances)
		return nil
	}
	// Asked for by name: the list leaves out a token that has run dry, which is what an alert must see.
	held, err := bank.Balance(ctx, &banktypes.QueryBalanceRequest{Address: address, Denom: fee[0].Denom})
	if err != nil {
		return err
	}
	balance := sdk.NewInt64Coin(fee[0].Denom, 0)
	if held.Balance != nil {
		balance.Amount = held.Balance.Amount
	}
	r.metrics.setBalances(e.cfg.ID, append(res.Balances, balance))
	if balance.IsLT(fee[0]) {
		return fmt.Errorf("the relayer's account %s holds %s on %s, and a small transaction costs %s: send it tokens for fees", address, balance, e.cfg.ID, fee)
	}
	return nil
}
