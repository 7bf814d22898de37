package types

import (
	"fmt"

	"cosmossdk.io/math"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/fee"
)

// Validate checks the state's form. Importing also checks that the coins are there.
func (g *GenesisState) Validate() error {
	if err := g.Params.Validate(); err != nil {
		return err
	}
	if len(g.Periods) > MaxPeriods {
		return fmt.Errorf("it has %d periods, and the limit is %d", len(g.Periods), MaxPeriods)
	}
	for i, period := range g.Periods {
		if err := fee.Rates(period.Rates).Validate(); err != nil {
			return fmt.Errorf("period %d: %w", i, err)
		}
		if i > 0 && period.StartNs <= g.Periods[i-1].StartNs {
			return fmt.Errorf("period %d does not start after the one before it", i)
		}
	}
	if err := validateAccounts(g.Accounts); err != nil {
		return err
	}
	owners := map[string]bool{}
	for _, earnings := range g.Earnings {
		owner, err := sdk.AccAddressFromBech32(earnings.Owner)
		if err != nil {
			return fmt.Errorf("earnings of %q: %w", earnings.Owner, err)
		}
		if owners[string(owner)] || !isAmount(earnings.Earned) || !isAmount(earnings.Unpaid) {
			return fmt.Errorf("the earnings of %s are listed twice, missing or negative", earnings.Owner)
		}
		owners[string(owner)] = true
	}
	for i, cursor := range g.Cursors {
		if i > 0 && cursor.Originator <= g.Cursors[i-1].Originator {
			return fmt.Errorf("the cursor of node %d is out of order", cursor.Originator)
		}
		if err := cursor.Traffic.validate(); err != nil {
			return fmt.Errorf("the cursor of node %d: %w", cursor.Originator, err)
		}
	}
	return validateNodes(g.Presences, g.Payouts)
}

// validateAccounts lets revisions be 0, which asks the import to number them.
func validateAccounts(accounts []Account) error {
	payers, revisions := map[string]bool{}, map[uint64]bool{}
	for _, account := range accounts {
		payer, err := ParsePayer(account.Payer)
		switch {
		case err != nil:
			return err
		case account.Payer != FormatPayer(payer) || payers[account.Payer]:
			return ErrInvalidPayer.Wrapf("%s must be in lowercase and listed once", account.Payer)
		case account.Balance.IsNil() || !isAmount(account.Withdrawing) || !isAmount(account.Spent):
			return ErrInvalidAmount.Wrapf("%s needs a balance, and withdrawing and spent of at least 0", account.Payer)
		case account.Revision != 0 && revisions[account.Revision]:
			return fmt.Errorf("two accounts have revision %d", account.Revision)
		}
		payers[account.Payer], revisions[account.Revision] = true, true
	}
	return nil
}

func isAmount(amount math.Int) bool { return !amount.IsNil() && !amount.IsNegative() }

// Held returns the fee units that the module's bank account must hold.
func (g *GenesisState) Held() math.Int {
	held := math.ZeroInt()
	for _, account := range g.Accounts {
		held = held.Add(account.Held())
	}
	for _, earnings := range g.Earnings {
		held = held.Add(earnings.Unpaid)
	}
	for _, presence := range g.Presences {
		held = held.Add(presence.Held)
	}
	return held
}
