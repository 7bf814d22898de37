package bench

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/app"
	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/testutil/testchain"
)

func init() {
	register("gas", "CPU time of a block full of each type of message, beside one of bank sends, in memory",
		gasBench, figures{speedup: lower("slowest_block_ms"), inMemory: true})
}

const (
	// gasBaseline names the load to which the others are compared.
	gasBaseline = "bank send"
	// gasTxMessages is how many messages of one signer share a transaction, so that little gas goes on anything else.
	gasTxMessages = 100
	// gasTrial is the part of a block that shows how many messages fill one. A quick run fills no more.
	gasTrial = 0.01
)

// gasCall is a message and its signer.
type gasCall struct {
	signer testchain.Account
	msg    sdk.Msg
}

// gasLoad is one way to fill a block.
type gasLoad struct {
	name string
	// prepare returns n messages that will succeed, or fewer where they are slow to prepare. It panics with an error.
	prepare func(w *gasWorld, n int) []gasCall
	// refused marks a type that the chain never accepts. Its messages must fail, each in a transaction of its own.
	refused bool
}

func gasLoads() []gasLoad {
	return slices.Concat(stockGasLoads(), ibcGasLoads(), broadcastGasLoads(), queueGasLoads(), endpointGasLoads(), tokenGasLoads(), oipGasLoads())
}

// gasBlock is a block that has run.
type gasBlock struct {
	typeURL  string
	messages int
	// fill is its part of the limit on gas or on bytes, whichever is greater.
	fill float64
	cpu  time.Duration
}

// full returns the time of a block that is filled to the brim with the same.
func (b gasBlock) full() time.Duration { return time.Duration(float64(b.cpu) / b.fill) }

// enough returns how many such messages come to a part of a block.
func (b gasBlock) enough(part float64) int {
	return int(math.Ceil(float64(b.messages) / b.fill * part))
}

func gasBench(ctx context.Context, e *env) (Result, error) {
	size, part := e.size(1000, 20)*e.Scale, 1.0
	if e.Quick {
		part = gasTrial
	}
	var worlds []*gasWorld
	for _, records := range []int{size, 10 * size} {
		e.note("making a state with %d records of each kind", records)
		w, err := newGasWorld(records)
		if err != nil {
			return nil, err
		}
		worlds = append(worlds, w)
	}

	times, measured := []map[string]float64{{}, {}}, map[string]bool{}
	for _, load := range gasLoads() {
		blocks, err := load.measure(ctx, worlds, part)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", load.name, err)
		}
		for i, block := range blocks {
			times[i][load.name], measured[block.typeURL] = significant(milliseconds(block.full())), true
		}
		e.note("%s: %.0f and %.0f ms, from %d messages in %.0f%% of a block",
			load.name, times[0][load.name], times[1][load.name], blocks[0].messages, 100*blocks[0].fill)
	}

	var ratio, longest float64
	var slowest string
	for _, state := range times {
		for _, name := range slices.Sorted(maps.Keys(state)) {
			if r := state[name] / state[gasBaseline]; r > ratio {
				ratio, slowest = r, name
			}
			longest = max(longest, state[name])
		}
	}
	return Result{
		"ratio": ratio, "slowest": slowest, "slowest_block_ms": longest, "bank_send_block_ms": times[1][gasBaseline], "records": size,
		"small_state_ms": times[0], "large_state_ms": times[1], "unmeasured": unmeasuredTypes(worlds[0].hub.App, measured),
	}, nil
}

// measure returns a block on each world that is filled to a part.
func (l gasLoad) measure(ctx context.Context, worlds []*gasWorld, part float64) (blocks []gasBlock, err error) {
	last, err := l.run(worlds[0], 2)
	if err == nil && part > gasTrial {
		last, err = l.run(worlds[0], last.enough(gasTrial))
	}
	for _, w := range worlds {
		if err = errors.Join(err, ctx.Err()); err != nil {
			return nil, err
		}
		last, err = l.run(w, last.enough(part))
		blocks = append(blocks, last)
	}
	return blocks, err
}

// run times a block of up to n messages, on a copy of a world.
func (l gasLoad) run(original *gasWorld, n int) (block gasBlock, err error) {
	defer recoverGasFailure(&err)
	w, limits := original.fork(), app.DefaultConsensusParams().Block
	calls := l.prepare(w, n)
	block.typeURL = sdk.MsgTypeURL(calls[len(calls)-1].msg)

	var (
		txs    [][]byte
		counts []int
		ahead  = map[string]uint64{}
		size   int64
	)
	for len(calls) > 0 {
		signer, msgs := calls[0].signer, nextGasTx(calls)
		if l.refused {
			msgs = msgs[:1]
		}
		tx := need(w.hub.Sign(signer, ahead[string(signer.Address)], uint64(limits.MaxGas), msgs...))
		if size += int64(len(tx)); size > limits.MaxBytes {
			break
		}
		ahead[string(signer.Address)]++
		txs, counts, calls = append(txs, tx), append(counts, len(msgs)), calls[len(msgs):]
	}

	runtime.GC()
	began := processCPU()
	response := need(w.hub.Block(txs...))
	block.cpu = processCPU() - began

	var gas, bytes int64
	for i := 0; i < len(txs) && gas < limits.MaxGas; i++ {
		result := response.TxResults[i]
		gas, bytes, block.messages = gas+result.GasUsed, bytes+int64(len(txs[i])), block.messages+counts[i]
		// The transaction that meets the block's limit does its work, and then fails.
		switch err := testchain.Err(result); {
		case l.refused && err == nil:
			return block, fmt.Errorf("transaction %d was accepted", i)
		case !l.refused && err != nil && gas < limits.MaxGas:
			return block, fmt.Errorf("transaction %d: %w", i, err)
		}
		if err := checkOutcomes(result); err != nil {
			return block, fmt.Errorf("transaction %d: %w", i, err)
		}
	}
	block.fill = max(float64(gas)/float64(limits.MaxGas), float64(bytes)/float64(limits.MaxBytes))
	return block, nil
}

// nextGasTx returns the first messages, as many as go into one transaction.
func nextGasTx(calls []gasCall) (msgs []sdk.Msg) {
	size := 0
	for i, call := range calls {
		size += proto.Size(call.msg)
		if i > 0 && (i == gasTxMessages || size > chain.MaxTxBytes/4 || !call.signer.Address.Equals(calls[0].signer.Address)) {
			break
		}
		msgs = append(msgs, call.msg)
	}
	return msgs
}
