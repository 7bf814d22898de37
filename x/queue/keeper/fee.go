package keeper

import (
	"strconv"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/x/internal/authority"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/internal/isolate"
	"github.com/missive-zone/missive/x/queue/types"
)

// payoutGas is ample for one bank send, and bounds what a send restriction can use.
const payoutGas = 400_000

// setRelayFee changes the fee of packets queued from now on.
func (k *Keeper) setRelayFee(ctx sdk.Context, conn *types.Connection, msg *types.MsgSetRelayFee) error {
	fee := types.RelayFee{Denom: msg.Denom, Delivery: msg.Delivery, Receipt: msg.Receipt}
	conn.RelayFee = nil
	if !fee.IsZero() {
		if err := fee.Validate(); err != nil {
			return err
		}
		if err := k.checkPayable(ctx, fee.Times(1)); err != nil {
			return err
		}
		if fee.Delivery+fee.Receipt > types.MaxRoleFee && !authority.IsGovernance(msg.Authority) {
			return types.ErrInvalidRequest.Wrapf("only governance may set a fee above %d for one packet", types.MaxRoleFee)
		}
		conn.RelayFee = &fee
	}
	events.Emit(ctx, types.EventRelayFee, "chain_id", conn.ChainID, "denom", fee.Denom,
		"delivery", strconv.FormatUint(fee.Delivery, 10), "receipt", strconv.FormatUint(fee.Receipt, 10))
	return nil
}

// holdFees records the fees, already paid as in from, of the next packets to join the queue. The caller stores conn.
func (k *Keeper) holdFees(ctx sdk.Context, conn *types.Connection, count int, from types.HeldFee) error {
	held := from
	held.Fee = *conn.RelayFee
	if conn.AgreedVersion() < types.Version2 {
		// The other chain will not say who delivered.
		held.Fee.Delivery, held.Fee.Receipt = 0, held.Fee.Delivery+held.Fee.Receipt
	}
	for i := range uint64(count) {
		held.Sequence = conn.OutNext + i
		if err := k.fees.Set(ctx, collections.Join(conn.ChainID, held.Sequence), held); err != nil {
			return err
		}
	}
	conn.HeldFees += uint64(count)
	return nil
}

// payroll pays out fees of one connection, with one payment for each payee. The caller stores conn.
type payroll struct {
	keeper *Keeper
	conn   *types.Connection
	// accounts is by raw address, and deposits by chain id.
	accounts, deposits groups[sdk.Coin]
}

func (k *Keeper) newPayroll(conn *types.Connection) *payroll { return &payroll{keeper: k, conn: conn} }

// release lets take move parts out of each fee held for the sequences from first up to but not including end.
func (p *payroll) release(ctx sdk.Context, first, end uint64, take func(*types.HeldFee) error) error {
	if p.conn.HeldFees == 0 {
		return nil
	}
	iterator, err := p.keeper.fees.Iterate(ctx, span(p.conn.ChainID, first, end))
	if err != nil {
		return err
	}
	fees, err := iterator.Values()
	if err != nil {
		return err
	}
	for _, before := range fees {
		after := before
		if err := take(&after); err != nil {
			return err
		}
		if err := p.store(ctx, before, after); err != nil {
			return err
		}
	}
	return nil
}

func (p *payroll) store(ctx sdk.Context, before, after types.HeldFee) error {
	k, key := p.keeper, collections.Join(p.conn.ChainID, before.Sequence)
	switch {
	case after == before:
		return nil
	case after.Fee.IsZero():
		p.conn.HeldFees--
		if err := k.unschedule(ctx, before.ReturnAt, key); err != nil {
			return err
		}
		return k.fees.Remove(ctx, key)
	}
	if err := k.schedule(ctx, after.ReturnAt, key); err != nil {
		return err
	}
	return k.fees.Set(ctx, key, after)
}

// earn moves one part of a fee to an account.
func (p *payroll) earn(to sdk.AccAddress, denom string, part *uint64) {
	if *part > 0 {
		p.accounts.add(string(to), sdk.NewCoin(denom, math.NewIntFromUint64(*part)))
		*part = 0
	}
}

// giveBack returns all that is left of a fee to where it came from.
func (p *payroll) giveBack(held *types.HeldFee) error {
	left := held.Fee.Times(1)
	held.Fee.Delivery, held.Fee.Receipt = 0, 0
	if held.Payer == "" {
		p.deposits.add(held.DepositOf, left)
		return nil
	}
	payer, err := parseAddress(held.Payer)
	p.accounts.add(string(payer), left)
	return err
}

// pay makes the payments. One that the bank refuses must not hold up a receipt,
// so it joins the connection's deposit, from which the authority can pay it later.
func (p *payroll) pay(ctx sdk.Context) error {
	for _, account := range p.accounts.list {
		amount := sum(account.items)
		err := isolate.Run(types.WithPayroll(ctx), payoutGas, func(ctx sdk.Context) error { return p.keeper.disburse(ctx, sdk.AccAddress(account.key), amount) })
		if err != nil {
			for _, coin := range amount {
				p.deposits.add(p.conn.ChainID, coin)
			}
		}
	}
	for _, deposit := range p.deposits.list {
		for _, coin := range sum(deposit.items) {
			if err := p.keeper.changeDeposit(ctx, deposit.key, coin.Denom, coin.Amount); err != nil {
				return err
			}
		}
	}
	return nil
}

func sum(coins []sdk.Coin) (total sdk.Coins) {
	for _, coin := range coins {
		total = total.Add(coin)
	}
	return total
}

// payForResults pays the signer for the sequences that it has settled. A receipt
// also starts the period in which the packet's courier can claim.
func (k *Keeper) payForResults(ctx sdk.Context, conn *types.Connection, signer string, byReceipt bool, spans ...types.Span) error {
	if conn.HeldFees == 0 {
		return nil
	}
	payee, err := parseAddress(signer)
	if err != nil {
		return err
	}
	p := k.newPayroll(conn)
	for _, s := range spans {
		err := p.release(ctx, s.First, s.End, func(held *types.HeldFee) error {
			p.earn(payee, held.Fee.Denom, &held.Fee.Receipt)
			if byReceipt {
				held.ReturnAt = blockTime(ctx) + uint64(types.ClaimPeriod)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return p.pay(ctx)
}

// returnFees gives back what is left of the fees from first up to but not including end.
func (k *Keeper) returnFees(ctx sdk.Context, conn *types.Connection, first, end uint64) error {
	p := k.newPayroll(conn)
	if err := p.release(ctx, first, end, p.giveBack); err != nil {
		return err
	}
	return p.pay(ctx)
}

// claimFees pays the couriers that the other chain has recorded, whoever shows
// their records. It returns for how many packets.
func (k *Keeper) claimFees(ctx sdk.Context, conn *types.Connection, msg *types.MsgClaimFees) (count int, err error) {
	params, err := k.Params(ctx)
	if err != nil {
		return 0, err
	}
	client, err := k.activeClient(ctx, conn.ClientID)
	if err != nil {
		return 0, err
	}
	p := k.newPayroll(conn)
	for _, proven := range msg.Couriers {
		var courier types.Courier
		if courier.Unmarshal(proven.Value) != nil || courier.Validate() != nil {
			return 0, types.ErrInvalidRequest.Wrap("a courier is malformed")
		}
		if err := client.verify(ctx, msg.ProofHeight, types.StoreKey, types.CourierKey(params.LocalChainID, courier.Last), proven.Value, proven.Proof); err != nil {
			return 0, err
		}
		err := p.release(ctx, courier.First, courier.Last+1, func(held *types.HeldFee) error {
			if held.Fee.Delivery > 0 {
				count++
			}
			p.earn(courier.Address, held.Fee.Denom, &held.Fee.Delivery)
			return nil
		})
		if err != nil {
			return 0, err
		}
	}
	return count, p.pay(ctx)
}
