package keeper

import (
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// signatureGas pays for one key recovery.
const signatureGas = 2000

// settle moves the originator's cursor with the money, so a range is settled exactly once.
func (k Keeper) settle(ctx sdk.Context, msg *types.MsgSettle) error {
	report := &msg.Report
	if err := report.Validate(); err != nil {
		return err
	}
	if _, err := k.deps.Registry.Node(ctx, report.Originator); err != nil {
		return err
	}
	cursor, err := k.cursors.Get(ctx, report.Originator)
	if err != nil && !errors.Is(err, collections.ErrNotFound) {
		return err
	}
	if err := report.CheckFollows(cursor.Sequence); err != nil {
		return err
	}
	signed, err := k.checkMajority(ctx, report, msg.Signatures)
	if err != nil {
		return err
	}
	params, err := k.params.Get(ctx)
	if err != nil {
		return err
	}

	cursor = types.Cursor{Originator: report.Originator, Sequence: report.LastSequence, Traffic: report.Traffic}
	if err := k.cursors.Set(ctx, report.Originator, cursor); err != nil {
		return err
	}
	debited, collected := math.ZeroInt(), math.ZeroInt()
	accounts := make([]types.Account, len(report.Usage))
	for i, usage := range report.Usage {
		account, err := k.account(ctx, common.HexToAddress(usage.Payer))
		if err != nil {
			return err
		}
		owed := math.NewIntFromUint64(usage.Fee)
		debited, collected = debited.Add(owed), collected.Add(math.MinInt(owed, account.Held()))
		accounts[i] = debit(account, owed, usage.Envelopes)
	}
	if err := k.save(ctx, accounts...); err != nil {
		return err
	}
	if err := k.share(ctx, collected, params, signed, msg.RollCall); err != nil {
		return err
	}
	return events.EmitTyped(ctx, &types.EventSettled{
		Originator: report.Originator, FirstSequence: report.FirstSequence, LastSequence: report.LastSequence,
		Debited: debited, Collected: collected,
	})
}

// checkMajority returns who signed. It passes over a node that was disabled after it signed.
func (k Keeper) checkMajority(ctx sdk.Context, report *types.Report, signatures []types.NodeSignature) (map[uint32]bool, error) {
	enabled, err := k.deps.Registry.EnabledNodes(ctx)
	if err != nil {
		return nil, err
	}
	digest, signed := report.Digest(ctx.ChainID()), map[uint32]bool{}
	for _, signature := range signatures {
		i := slices.IndexFunc(enabled, func(n registrytypes.Node) bool { return n.Id == signature.NodeId })
		if i < 0 || signed[signature.NodeId] {
			continue
		}
		ctx.GasMeter().ConsumeGas(signatureGas, "report signature")
		if err := signature.Verify(enabled[i].PublicKey, digest); err != nil {
			return nil, err
		}
		signed[signature.NodeId] = true
	}
	if needed := types.Majority(len(enabled)); len(signed) < needed {
		return nil, types.ErrNoMajority.Wrapf("%d of the %d enabled nodes signed, and it takes %d", len(signed), len(enabled), needed)
	}
	return signed, nil
}

// debit may leave a debt: nodes that cannot see each other can together admit
// more than a payer has, and one such payer must not stop settlement.
func debit(account types.Account, units math.Int, envelopes uint64) types.Account {
	account.Balance, account.Spent = account.Balance.Sub(units), account.Spent.Add(units)
	account.Envelopes += envelopes
	return account
}

// ChargeOrdered debits a payer for a payload of size bytes that a node had the
// chain order, and pays that node's owner, who bore the gas. It returns the fee.
func (k Keeper) ChargeOrdered(ctx context.Context, payer common.Address, nodeID uint32, size int) (uint64, error) {
	params, err := k.params.Get(ctx)
	if err != nil {
		return 0, err
	}
	price := fee.Rates(params.EffectiveRates()).Ordered(size)
	if price == 0 {
		return 0, nil
	}
	node, err := k.deps.Registry.Node(ctx, nodeID)
	if err != nil {
		return 0, err
	}
	account, err := k.account(ctx, payer)
	if err != nil {
		return 0, err
	}
	units := math.NewIntFromUint64(price)
	if units.GT(account.Spendable()) {
		return 0, types.ErrInsufficientBalance.Wrapf("payer %s has %s, and the fee is %s",
			account.Payer, types.FormatUnits(account.Spendable(), params.Denom), types.FormatUnits(units, params.Denom))
	}
	if err := k.save(ctx, debit(account, units, 1)); err != nil {
		return 0, err
	}
	return price, k.pay(sdk.UnwrapSDKContext(ctx), node, units, params.Denom)
}
