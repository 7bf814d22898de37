package options

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/big"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

// Builder writes type 3 options. Its zero value holds no entry. A nil number counts as zero.
type Builder struct {
	entries []byte
	err     error
}

// Receive asks the executor to give the receiving app this much gas and value.
func (b *Builder) Receive(gas, value *big.Int) *Builder {
	return b.add(workerExecutor, []byte{executorReceive}, b.number(gas), b.optionalNumber(value))
}

// Drop asks the executor to pay an account on the destination.
func (b *Builder) Drop(amount *big.Int, receiver packet.Address) *Builder {
	return b.add(workerExecutor, []byte{executorDrop}, b.number(amount), receiver[:])
}

// Compose asks the executor to deliver the composed message of this index.
func (b *Builder) Compose(index uint16, gas, value *big.Int) *Builder {
	head := binary.BigEndian.AppendUint16([]byte{executorCompose}, index)
	return b.add(workerExecutor, head, b.number(gas), b.optionalNumber(value))
}

// Ordered asks the executor to deliver the packet only after all earlier ones.
func (b *Builder) Ordered() *Builder {
	return b.add(workerExecutor, []byte{executorOrdered})
}

// DVN adds an entry for the DVN at this position in the required and optional lists.
func (b *Builder) DVN(index, kind uint8, parameters []byte) *Builder {
	switch {
	case index == invalidDVNSlot:
		b.err = fmt.Errorf("%w: %d", ErrDVNIndex, index)
	case len(parameters) > math.MaxUint16-2:
		b.err = fmt.Errorf("%w: %d bytes of parameters do not fit", ErrDVNEntry, len(parameters))
	}
	return b.add(workerDVN, []byte{index, kind}, parameters)
}

// Bytes returns the options, or an error if an entry could not be encoded.
func (b *Builder) Bytes() ([]byte, error) {
	if b.err != nil {
		return nil, b.err
	}
	return append([]byte{0, typeEntries}, b.entries...), nil
}

func (b *Builder) add(worker byte, parts ...[]byte) *Builder {
	b.entries = appendEntry(b.entries, worker, parts...)
	return b
}

func (b *Builder) number(n *big.Int) []byte {
	encoded := make([]byte, uint128Size)
	switch {
	case n == nil:
	case n.Sign() < 0 || n.BitLen() > 8*uint128Size:
		b.err = fmt.Errorf("%w: %s", ErrOverflow, n)
	default:
		n.FillBytes(encoded)
	}
	return encoded
}

func (b *Builder) optionalNumber(n *big.Int) []byte {
	if n == nil || n.Sign() == 0 {
		return nil
	}
	return b.number(n)
}

// ForGas returns the commonest options: deliver with this much gas.
func ForGas(gas uint64) []byte {
	var b Builder
	b.Receive(new(big.Int).SetUint64(gas), nil)
	return append([]byte{0, typeEntries}, b.entries...)
}
