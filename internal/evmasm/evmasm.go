// Package evmasm assembles the few short EVM programs that Missive has. The builder
// in go-ethereum would link a whole EVM into the binary, and has no forward jumps.
package evmasm

import (
	"encoding/binary"
	"fmt"
	"math/big"
)

// Op is an instruction.
type Op byte

// The instructions in use. None is newer than Constantinople, so that every chain has them.
const (
	ADD            Op = 0x01
	MUL            Op = 0x02
	LT             Op = 0x10
	GT             Op = 0x11
	EQ             Op = 0x14
	ISZERO         Op = 0x15
	AND            Op = 0x16
	SHR            Op = 0x1c
	KECCAK256      Op = 0x20
	ADDRESS        Op = 0x30
	CALLER         Op = 0x33
	CALLDATALOAD   Op = 0x35
	CALLDATACOPY   Op = 0x37
	CODECOPY       Op = 0x39
	EXTCODESIZE    Op = 0x3b
	RETURNDATASIZE Op = 0x3d
	MLOAD          Op = 0x51
	MSTORE         Op = 0x52
	MSTORE8        Op = 0x53
	SLOAD          Op = 0x54
	SSTORE         Op = 0x55
	JUMP           Op = 0x56
	JUMPI          Op = 0x57
	GAS            Op = 0x5a
	CALL           Op = 0xf1
	RETURN         Op = 0xf3
	CREATE2        Op = 0xf5
	STATICCALL     Op = 0xfa
	REVERT         Op = 0xfd

	jumpdest Op = 0x5b
	push1    Op = 0x60
)

type (
	// Label names a place to jump to.
	Label string
	// Ref pushes the offset of a Label or of Data, which must be below 65,536.
	Ref string
	// Data is bytes that are not run.
	Data struct {
		Name  string
		Bytes []byte
	}
)

// Assemble returns a program. An int, or a []byte of 1 to 32 bytes, is pushed, and a []any is
// included. It panics on any other item and on an unknown name, which are the programmer's mistakes.
func Assemble(items ...any) []byte {
	p := program{places: map[string]int{}, refs: map[int]string{}}
	p.add(items)
	for at, name := range p.refs {
		place, known := p.places[name]
		if !known {
			panic("evmasm: nothing is named " + name)
		}
		binary.BigEndian.PutUint16(p.code[at:], uint16(place))
	}
	return p.code
}

type program struct {
	code   []byte
	places map[string]int
	refs   map[int]string
}

func (p *program) add(items []any) {
	for _, item := range items {
		switch item := item.(type) {
		case Op:
			p.code = append(p.code, byte(item))
		case int:
			n := big.NewInt(int64(item))
			p.push(n.FillBytes(make([]byte, max(1, len(n.Bytes())))))
		case []byte:
			p.push(item)
		case Ref:
			p.refs[len(p.code)+1] = string(item)
			p.push([]byte{0, 0})
		case Label:
			p.places[string(item)], p.code = len(p.code), append(p.code, byte(jumpdest))
		case Data:
			p.places[item.Name], p.code = len(p.code), append(p.code, item.Bytes...)
		case []any:
			p.add(item)
		default:
			panic(fmt.Sprintf("evmasm: cannot assemble a %T", item))
		}
	}
}

func (p *program) push(value []byte) {
	p.code = append(append(p.code, byte(push1)+byte(len(value)-1)), value...)
}
