package options

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

const (
	executorReceive = 1
	executorDrop    = 2
	executorCompose = 3
	executorOrdered = 4
)

// Allowance is what the executor gives to one handler.
type Allowance struct {
	Gas   uint64
	Value *big.Int
}

// Drop is a payment that the executor makes on the destination.
type Drop struct {
	Amount   *big.Int
	Receiver packet.Address
}

// Execution is everything asked of the executor for one packet, repeated entries summed.
type Execution struct {
	Receive  Allowance
	Composes map[uint16]Allowance
	Drops    []Drop
	Ordered  bool
	// Total is the gas and value of all of the above.
	Total Allowance
}

// ParseExecution reads Jobs.Executor. It refuses what no executor could act
// on: an unknown type, a wrong length, or a handler without gas.
func ParseExecution(data []byte) (Execution, error) {
	if err := checkFraming(data); err != nil {
		return Execution{}, err
	}
	e := Execution{Receive: Allowance{Value: new(big.Int)}, Total: Allowance{Value: new(big.Int)}}
	for entry := range entries(data) {
		if entry[0] != workerExecutor {
			return Execution{}, fmt.Errorf("%w: an entry is for worker %d", ErrExecutorEntry, entry[0])
		}
		if err := e.add(entry[entryHeadSize], entry[entryHeadSize+1:]); err != nil {
			return Execution{}, err
		}
	}
	if e.Receive.Gas == 0 {
		return Execution{}, fmt.Errorf("%w: they give no gas for receiving", ErrExecutorEntry)
	}
	return e, nil
}

func (e *Execution) add(kind byte, parameters []byte) error {
	const indexSize = 2
	size := len(parameters)
	switch {
	case kind == executorReceive && isAllowanceSize(size):
		return e.allow(&e.Receive, parameters)
	case kind == executorDrop && size == uint128Size+wordSize:
		amount := new(big.Int).SetBytes(parameters[:uint128Size])
		e.Drops = append(e.Drops, Drop{Amount: amount, Receiver: packet.Address(parameters[uint128Size:])})
		e.Total.Value.Add(e.Total.Value, amount)
		return nil
	case kind == executorCompose && isAllowanceSize(size-indexSize):
		return e.addCompose(binary.BigEndian.Uint16(parameters), parameters[indexSize:])
	case kind == executorOrdered && size == 0:
		e.Ordered = true
		return nil
	case kind < executorReceive || kind > executorOrdered:
		return fmt.Errorf("%w: unknown type %d", ErrExecutorEntry, kind)
	default:
		return fmt.Errorf("%w: type %d cannot have %d bytes of parameters", ErrExecutorEntry, kind, size)
	}
}

func (e *Execution) addCompose(index uint16, parameters []byte) error {
	if e.Composes == nil {
		e.Composes = map[uint16]Allowance{}
	}
	allowance, found := e.Composes[index]
	if !found {
		allowance.Value = new(big.Int)
	}
	before := allowance.Gas
	if err := e.allow(&allowance, parameters); err != nil {
		return err
	}
	if allowance.Gas == before {
		return fmt.Errorf("%w: they give no gas for compose %d", ErrExecutorEntry, index)
	}
	e.Composes[index] = allowance
	return nil
}

func isAllowanceSize(size int) bool { return size == uint128Size || size == 2*uint128Size }

// allow adds gas, and the value that may follow it, to one allowance and to the total.
func (e *Execution) allow(to *Allowance, parameters []byte) error {
	gas := new(big.Int).SetBytes(parameters[:uint128Size])
	if !gas.IsUint64() || gas.Uint64() > math.MaxUint64-e.Total.Gas {
		return fmt.Errorf("%w: their gas does not fit 64 bits", ErrExecutorEntry)
	}
	value := new(big.Int).SetBytes(parameters[uint128Size:])
	for _, sum := range []*Allowance{to, &e.Total} {
		sum.Gas += gas.Uint64()
		sum.Value.Add(sum.Value, value)
	}
	return nil
}
