package keeper

import (
	"fmt"
	"math"

	storetypes "cosmossdk.io/store/types"

	"github.com/missive-zone/missive/x/gasprice/types"
)

// scaledMeter is a transaction's meter as one handler sees it. It charges the extra as the
// work is done, so a transaction that runs out has done no more than its limit pays for.
// It answers in the handler's units, so a limit that a module sets for an app keeps its meaning.
type scaledMeter struct {
	parent storetypes.GasMeter
	charge types.Charge
	used   uint64
}

// mostUsed keeps the meter's sums within 64 bits. It is the gas of millions of blocks.
const mostUsed = math.MaxUint64 / (2 * (100 + types.MaxExtraPercent))

func (m *scaledMeter) ConsumeGas(amount storetypes.Gas, descriptor string) {
	if amount > mostUsed-m.used {
		m.parent.ConsumeGas(m.charge.Scale(amount), descriptor)
		panic(storetypes.ErrorGasOverflow{Descriptor: descriptor})
	}
	before := m.charge.Scale(m.used)
	m.used += amount
	m.parent.ConsumeGas(m.charge.Scale(m.used)-before, descriptor)
}

func (m *scaledMeter) RefundGas(amount storetypes.Gas, descriptor string) {
	if amount > m.used {
		panic(storetypes.ErrorNegativeGasConsumed{Descriptor: descriptor})
	}
	before := m.charge.Scale(m.used)
	m.used -= amount
	m.parent.RefundGas(before-m.charge.Scale(m.used), descriptor)
}

// Limit is the most that the handler can use: one more would pass the transaction's limit.
func (m *scaledMeter) Limit() storetypes.Gas {
	if m.parent.IsPastLimit() {
		return m.used
	}
	room := m.parent.GasRemaining()
	if room >= mostUsed {
		return mostUsed
	}
	return (100*(m.charge.Scale(m.used)+room) + 99) / (100 + m.charge.ExtraPercent)
}

func (m *scaledMeter) GasConsumed() storetypes.Gas        { return m.used }
func (m *scaledMeter) GasConsumedToLimit() storetypes.Gas { return m.used }
func (m *scaledMeter) GasRemaining() storetypes.Gas       { return m.Limit() - m.used }
func (m *scaledMeter) IsPastLimit() bool                  { return m.parent.IsPastLimit() }
func (m *scaledMeter) IsOutOfGas() bool                   { return m.GasRemaining() == 0 }

func (m *scaledMeter) String() string {
	return fmt.Sprintf("%d%% more than %d of %s", m.charge.ExtraPercent, m.used, m.parent)
}
