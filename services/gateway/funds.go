package gateway

import (
	"context"
	"fmt"
	"math"
	"math/big"
	"strings"
	"sync"
	"time"

	sdkmath "cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	banktypes "github.com/cosmos/cosmos-sdk/x/bank/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/internal/ordering"
	"github.com/missive-zone/missive/services/internal/task"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	// rateMinutes is over how long the current rate of spending is taken.
	rateMinutes = 60
	// lowDays is when the operator is told to refill.
	lowDays = 3
	// fundsPause is the pause between looks at the funds, and reportPause that between two log lines of one kind.
	fundsPause, reportPause = 2 * time.Second, 10 * time.Minute
	// priceSample is the gas whose fee gives the price.
	priceSample = 1_000_000
)

// errOutOfFunds is what clients are told. The remedy is the operator's, and goes to its log.
var errOutOfFunds = status.Error(codes.FailedPrecondition, "this service is out of funds, and takes no publish until its operator refills it")

// isUnfunded reports whether err is a node's refusal of the payer. A node of version 1 tells that by its text alone.
func isUnfunded(err error) bool {
	return status.Code(err) == codes.FailedPrecondition && strings.Contains(err.Error(), "left after unsettled fees")
}

// purse is one of the gateway's two balances: the deposit, for the nodes' fees, or the account, for gas. Amounts are in coins.
type purse struct {
	name string
	// remedy is a command, with a verb for the amount.
	remedy string
	spent  *prometheus.CounterVec

	mu    sync.Mutex
	since time.Time
	// balance is NaN while it is unknown, or where what it pays for is free.
	balance float64
	denom   string
	total   float64
	minutes [rateMinutes]struct {
		at    int64
		coins float64
	}
	// refused is when a publish last failed for lack of these funds.
	refused time.Time

	// These belong to watchFunds: when the operator was last told, and whether that was of a refusal.
	warned    time.Time
	warnedOut bool
}

func newPurse(registry prometheus.Registerer, name string) *purse {
	p := &purse{name: name, since: time.Now(), balance: math.NaN()}
	with, label := promauto.With(registry), prometheus.Labels{"funds": name}
	p.spent = with.NewCounterVec(prometheus.CounterOpts{
		Name: "missive_gateway_spent_total", Help: "Coins spent, by client: from the deposit on fees, and from the account on gas.", ConstLabels: label,
	}, []string{"client"})
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "missive_gateway_balance", Help: "Coins left. NaN while that is unknown, or nothing is charged.", ConstLabels: label},
		func() float64 { return p.status().balance })
	with.NewGaugeFunc(prometheus.GaugeOpts{Name: "missive_gateway_days_left", Help: "How long the balance lasts at the last hour's rate.", ConstLabels: label},
		func() float64 { return p.status().days })
	return p
}

func (p *purse) spend(client string, coins float64) {
	p.spent.WithLabelValues(client).Add(coins)
	minute := time.Now().Unix() / 60
	p.mu.Lock()
	defer p.mu.Unlock()
	slot := &p.minutes[minute%rateMinutes]
	if slot.at != minute {
		slot.at, slot.coins = minute, 0
	}
	slot.coins, p.total = slot.coins+coins, p.total+coins
}

func (p *purse) set(balance float64, denom string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.balance, p.denom = balance, denom
}

// ranOut notes that a publish has failed for lack of these funds, and returns what its client is told.
func (p *purse) ranOut() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refused = time.Now()
	return errOutOfFunds
}

type purseStatus struct {
	balance, total, perDay, days float64
	denom                        string
	refusing                     bool
}

func (p *purse) status() purseStatus {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	s := purseStatus{balance: p.balance, total: p.total, denom: p.denom, refusing: now.Sub(p.refused) < 2*fundsPause}
	window := min(max(now.Sub(p.since), time.Minute), rateMinutes*time.Minute)
	for _, slot := range p.minutes {
		if now.Unix()/60-slot.at < rateMinutes {
			s.perDay += slot.coins * float64(day) / float64(window)
		}
	}
	if s.days = s.balance / s.perDay; s.balance < 1 {
		s.days = 0
	}
	return s
}

// funds is what the gateway pays from.
type funds struct {
	deposit, account *purse
	budgets          *budgets
}

type callerKey struct{}

// charge counts coins that were spent for a caller.
func (f *funds) charge(c caller, from *purse, coins float64) {
	if c.client != nil && coins > 0 {
		from.spend(c.name, coins)
		f.budgets.charge(c, coins)
	}
}

// callerOf returns whose publish a context is.
func callerOf(ctx context.Context) caller {
	c, _ := ctx.Value(callerKey{}).(caller)
	return c
}

// chargeFees counts what a node has stamped. An answer from before held is a repeat, and costs nothing.
func (f *funds) chargeFees(ctx context.Context, answers []*envelope.Originator, held uint64) {
	var units float64
	for _, o := range answers {
		if o.SequenceID > held {
			units += float64(o.BaseFee) + float64(o.CongestionFee)
		}
	}
	f.charge(callerOf(ctx), f.deposit, units/fee.UnitsPerCoin)
}

// chargeGas divides a transaction's fee among its submissions, by the gas that each needs.
func (f *funds) chargeGas(group []*submission, paid sdk.Coins) {
	var gas float64
	for _, s := range group {
		gas += float64(s.gas)
	}
	for _, coin := range paid {
		for _, s := range group {
			f.charge(s.caller, f.account, toFloat(coin.Amount)*float64(s.gas)/gas)
		}
	}
}

func toFloat(amount sdkmath.Int) float64 {
	value, _ := new(big.Float).SetInt(amount.BigInt()).Float64()
	return value
}

// estimate returns about what items will cost, in coins.
func (g *gateway) estimate(items []*item) (coins float64) {
	rates, price := g.rates.Load(), math.Float64frombits(g.gasPrice.Load())
	for _, it := range items {
		_, onChain := it.client.ChainOriginator()
		if rates != nil && (!onChain || it.byHash) {
			coins += float64(rates.Base(len(it.client.Bytes))) / fee.UnitsPerCoin
		}
		if it.byHash {
			coins += price * float64(ordering.MaxHeldGas(len(it.client.Bytes)))
		} else if onChain {
			coins += price * float64((&orderingtypes.Payload{ClientEnvelope: it.client.Bytes}).Gas())
		}
	}
	return coins
}

// watchFunds reads the account and the price of gas, and tells the operator how both balances stand, until ctx ends.
func (g *gateway) watchFunds(ctx context.Context) {
	signer := g.submitter.Signer
	g.funds.deposit.remedy = "missived tx payer deposit " + payertypes.FormatPayer(crypto.PubkeyToAddress(g.key.PublicKey)) + " %s --from KEY"
	g.funds.account.remedy = "missived tx bank send KEY " + signer.Address() + " %s"
	var reported time.Time
	for total := 0.0; ctx.Err() == nil; _ = task.Rest(ctx, fundsPause) {
		g.readAccount(ctx)
		deposit, account := g.warnIfLow(g.funds.deposit), g.warnIfLow(g.funds.account)
		if now := deposit.total + account.total; now > total && time.Since(reported) >= reportPause {
			total, reported = now, time.Now()
			g.log.Info("spending since the start", "fees", deposit.coins(deposit.total), "gas", account.coins(account.total),
				"deposit", deposit.coins(deposit.balance), "account", account.coins(account.balance), "days_left", daysLeft(deposit, account))
		}
	}
}

func (g *gateway) readAccount(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	signer, balance, denom := g.submitter.Signer, math.NaN(), ""
	sample, err := signer.Fee(ctx, priceSample)
	if err == nil && sample.IsZero() {
		g.gasPrice.Store(0)
	} else if err == nil {
		g.gasPrice.Store(math.Float64bits(toFloat(sample[0].Amount) / priceSample))
		denom = sample[0].Denom
		if held, err := banktypes.NewQueryClient(signer.Client()).Balance(ctx, &banktypes.QueryBalanceRequest{Address: signer.Address(), Denom: denom}); err == nil {
			balance = toFloat(held.Balance.Amount)
		}
	}
	g.funds.account.set(balance, denom)
}

// warnIfLow tells the operator what to run, with an amount for a month.
func (g *gateway) warnIfLow(p *purse) purseStatus {
	s := p.status()
	out := s.refusing || s.days == 0
	if !out && !(s.days < lowDays) {
		p.warned = time.Time{}
		return s
	}
	if time.Since(p.warned) < reportPause && (!out || p.warnedOut) {
		return s
	}
	p.warned, p.warnedOut = time.Now(), out
	run := fmt.Sprintf(p.remedy, "AMOUNT")
	if s.perDay > 0 && s.denom != "" {
		run = fmt.Sprintf(p.remedy, s.coins(math.Ceil(30*s.perDay)))
	}
	if out {
		g.log.Error("the gateway's "+p.name+" is out of funds, and clients are refused", "balance", s.coins(s.balance), "run", run)
	} else {
		g.log.Warn("the gateway's "+p.name+" is running low", "balance", s.coins(s.balance), "days_left", daysLeft(s), "run", run)
	}
	return s
}

func (s purseStatus) coins(amount float64) string {
	if math.IsNaN(amount) {
		return "unknown, or not needed"
	}
	return fmt.Sprintf("%.0f%s", amount, s.denom)
}

// daysLeft returns when the first of the balances runs out.
func daysLeft(all ...purseStatus) string {
	days := math.Inf(1)
	for _, s := range all {
		if s.days < days {
			days = s.days
		}
	}
	if math.IsInf(days, 1) {
		return "unknown"
	}
	return fmt.Sprintf("%.1f", days)
}
