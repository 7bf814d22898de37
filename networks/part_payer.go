package networks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/common"

	payertypes "github.com/missive-zone/missive/x/payer/types"

	"github.com/missive-zone/missive/networks/internal/genesis"
)

const (
	defaultPayerDeposit    = 1_000_000_000_000
	defaultReportInterval  = 5 * time.Second
	defaultWithdrawalDelay = 2 * time.Minute
)

// PayerSpec is the [payer] table of a topology.
type PayerSpec struct {
	Charging        bool          `toml:"charging" comment:"Whether messages cost anything."`
	Payers          []string      `toml:"payers" comment:"Accounts, or 0x addresses, that start with a deposit. The gateway always does."`
	Deposit         int64         `toml:"deposit" comment:"Each payer's deposit, in the broadcast chain's token. 0 means 1000000000000."`
	ReportInterval  time.Duration `toml:"report_interval" comment:"How soon usage is settled. 0 means 5s."`
	WithdrawalDelay time.Duration `toml:"withdrawal_delay" comment:"How long a withdrawal waits. 0 means 2m."`
}

func (s PayerSpec) params(denom string) payertypes.Params {
	params := payertypes.DefaultParams()
	params.Denom, params.Charging = denom, s.Charging
	params.ReportIntervalSeconds = uint64(cmp.Or(s.ReportInterval, defaultReportInterval) / time.Second)
	params.WithdrawalDelaySeconds = uint64(cmp.Or(s.WithdrawalDelay, defaultWithdrawalDelay) / time.Second)
	return params
}

type payerPart struct{ basePart }

func (payerPart) validate(t *Topology) error {
	if s := t.Payer; s.Deposit < 0 || s.ReportInterval < 0 || s.WithdrawalDelay < 0 {
		return errors.New("payer: deposit, report_interval and withdrawal_delay cannot be negative")
	}
	if err := t.Payer.params(sdk.DefaultBondDenom).Validate(); err != nil {
		return fmt.Errorf("payer: %w", err)
	}
	for _, name := range t.Payer.Payers {
		if _, err := payertypes.ParsePayer(name); err != nil && !slices.Contains(t.users(), name) {
			return fmt.Errorf("payer.payers: %q is neither one of the accounts nor a valid 0x address", name)
		}
	}
	return nil
}

func (payerPart) genesis(n *localnet, g *genesis.Builder) error {
	spec := n.topology.Payer
	params := spec.params(g.Chain.Denom)
	if g.Chain.ID != n.topology.Broadcast.Chain {
		params.Charging = false
		return g.SetPayers(params, nil, 0)
	}
	payers, err := n.payers()
	if err != nil {
		return err
	}
	return g.SetPayers(params, payers, cmp.Or(spec.Deposit, defaultPayerDeposit))
}

// payers lists, once each, those that start with a deposit. They get it with
// charging off too, so that it can be turned on later.
func (n *localnet) payers() ([]common.Address, error) {
	names := slices.Clone(n.topology.Payer.Payers)
	if n.topology.Gateway.Enabled {
		names = append(names, gatewayName)
	}
	var payers []common.Address
	for _, name := range names {
		payer, err := payertypes.ParsePayer(name)
		if err != nil {
			if payer, err = payertypes.PayerOf(n.key(name).PubKey()); err != nil {
				return nil, err
			}
		}
		if !slices.Contains(payers, payer) {
			payers = append(payers, payer)
		}
	}
	return payers, nil
}

func (payerPart) start(_ context.Context, n *localnet) error {
	if n.topology.Gateway.Enabled && n.topology.Payer.Charging {
		home := strings.Replace(n.chain(n.topology.Broadcast.Chain).Home, n.dir, "$DIR", 1)
		n.suggestCommand("payer status " + keyFile("$DIR", gatewayName) + " --home " + home)
	}
	return nil
}
