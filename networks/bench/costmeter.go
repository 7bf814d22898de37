package bench

import (
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/testutil/testchain"
)

// costMeter adds up what packets cost, from the sender's signed transaction on.
type costMeter struct {
	// cpu is everything: the mempool's checks, the blocks, and the relayer's
	// reading, proving and signing. blockCPU is the blocks with transactions alone.
	cpu, blockCPU time.Duration
	gas, relayed  int64
	// keys is how many more keys the protocols' stores hold than before.
	keys int

	since time.Duration
}

// measure adds the time of work to cpu. Garbage is collected before it and not
// during it, as one collection would outweigh the work.
func (m *costMeter) measure(work func() error) error {
	runtime.GC()
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	m.since = processCPU()
	err := work()
	m.cpu += processCPU() - m.since
	return err
}

// send delivers the transfers with which a batch begins. The clock starts once they are signed.
func (m *costMeter) send(chain *testchain.Chain, msgs ...sdk.Msg) error {
	tx, err := chain.Sign(testchain.Alice, 0, testchain.DefaultGas, msgs...)
	if err != nil {
		return err
	}
	m.since = processCPU()
	return m.deliver(chain, tx)
}

// relay delivers a relayer's transaction.
func (m *costMeter) relay(chain *testchain.Chain, msgs ...sdk.Msg) error {
	tx, err := chain.Sign(testchain.Relayer, 0, testchain.DefaultGas, msgs...)
	if err != nil {
		return err
	}
	m.relayed += int64(len(tx))
	return m.deliver(chain, tx)
}

// deliver takes a transaction through the mempool's check and a block of its own.
func (m *costMeter) deliver(chain *testchain.Chain, tx []byte) error {
	if err := chain.CheckSigned(tx); err != nil {
		return err
	}
	start := processCPU()
	response, err := chain.Block(tx)
	m.blockCPU += processCPU() - start
	if err != nil {
		return err
	}
	m.gas += response.TxResults[0].GasUsed
	return testchain.Err(response.TxResults[0])
}

func processCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only on a bad argument.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
