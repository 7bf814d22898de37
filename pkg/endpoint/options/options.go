// Package options encodes the requests that a sender attaches to a packet for
// its workers, in LayerZero's options format.
//
// Type 3 is 0x0003 and then any number of entries, each a worker id (1), a size
// (2) and a body of that size. The legacy types 1 and 2 are read, and converted
// to entries.
package options

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"
)

const (
	typeLegacyGas  = 1
	typeLegacyDrop = 2
	typeEntries    = 3

	workerExecutor = 1
	workerDVN      = 2

	typeSize       = 2
	entryHeadSize  = 3
	wordSize       = 32
	uint128Size    = 16
	invalidDVNSlot = 255
)

// The ways in which options can be malformed.
var (
	ErrMalformed       = errors.New("malformed options")
	ErrTruncated       = errors.New("options end inside an entry's size")
	ErrWorkerID        = errors.New("unknown worker id")
	ErrUnsupportedType = errors.New("unsupported options type")
	ErrLegacyType1     = errors.New("malformed type 1 options")
	ErrLegacyType2     = errors.New("malformed type 2 options")
	ErrOverflow        = errors.New("number does not fit 128 bits")
	ErrDVNEntry        = errors.New("malformed DVN entry")
	ErrDVNIndex        = errors.New("invalid DVN index")
	ErrExecutorEntry   = errors.New("unusable executor options")
)

// Jobs holds each worker's own entries, whole and in their original order.
type Jobs struct {
	Executor []byte
	// DVN is keyed by a DVN's position in the required list followed by the optional one.
	DVN map[uint8][]byte
}

// Split checks the framing of options and deals the entries out to the workers.
// It does not look inside the executor's entries: ParseExecution does.
func Split(options []byte) (Jobs, error) {
	if len(options) < typeSize {
		return Jobs{}, fmt.Errorf("%w: expected at least a 2-byte type, got %d bytes", ErrMalformed, len(options))
	}
	switch kind := binary.BigEndian.Uint16(options); kind {
	case typeEntries:
		return splitEntries(options[typeSize:])
	case typeLegacyGas, typeLegacyDrop:
		executor, err := convertLegacy(kind, options[typeSize:])
		return Jobs{Executor: executor}, err
	default:
		return Jobs{}, fmt.Errorf("%w: expected 1, 2 or 3, got %d", ErrUnsupportedType, kind)
	}
}

func splitEntries(data []byte) (Jobs, error) {
	if err := checkFraming(data); err != nil {
		return Jobs{}, err
	}
	jobs := Jobs{DVN: map[uint8][]byte{}}
	for entry := range entries(data) {
		body := entry[entryHeadSize:]
		switch {
		case entry[0] == workerExecutor:
			jobs.Executor = append(jobs.Executor, entry...)
		case len(body) < 2:
			return Jobs{}, fmt.Errorf("%w: it needs an index and a type", ErrDVNEntry)
		case body[0] == invalidDVNSlot:
			return Jobs{}, fmt.Errorf("%w: %d", ErrDVNIndex, body[0])
		default:
			jobs.DVN[body[0]] = append(jobs.DVN[body[0]], entry...)
		}
	}
	return jobs, nil
}

func checkFraming(data []byte) error {
	for n := 1; len(data) > 0; n++ {
		if data[0] != workerExecutor && data[0] != workerDVN {
			return fmt.Errorf("%w: expected 1 or 2 in entry %d, got %d", ErrWorkerID, n, data[0])
		}
		if len(data) < entryHeadSize {
			return fmt.Errorf("%w: entry %d", ErrTruncated, n)
		}
		size := int(binary.BigEndian.Uint16(data[1:]))
		data = data[entryHeadSize:]
		if size == 0 || size > len(data) {
			return fmt.Errorf("%w: entry %d has size %d, with %d bytes left", ErrMalformed, n, size, len(data))
		}
		data = data[size:]
	}
	return nil
}

// entries yields each entry, head included, of data that passed checkFraming.
func entries(data []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(data) > 0 {
			end := entryHeadSize + int(binary.BigEndian.Uint16(data[1:]))
			if !yield(data[:end]) {
				return
			}
			data = data[end:]
		}
	}
}

func appendEntry(to []byte, worker byte, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	to = binary.BigEndian.AppendUint16(append(to, worker), uint16(len(body)))
	return append(to, body...)
}

func convertLegacy(kind uint16, data []byte) ([]byte, error) {
	if kind == typeLegacyGas && len(data) != wordSize {
		return nil, fmt.Errorf("%w: expected 34 bytes, got %d", ErrLegacyType1, typeSize+len(data))
	}
	if kind == typeLegacyDrop && (len(data) <= 2*wordSize || len(data) > 3*wordSize) {
		return nil, fmt.Errorf("%w: expected 67 to 98 bytes, got %d", ErrLegacyType2, typeSize+len(data))
	}
	gas, err := narrow(data[:wordSize])
	if err != nil {
		return nil, err
	}
	converted := appendEntry(nil, workerExecutor, []byte{executorReceive}, gas)
	if kind == typeLegacyGas {
		return converted, nil
	}
	amount, err := narrow(data[wordSize : 2*wordSize])
	if err != nil {
		return nil, err
	}
	receiver := data[2*wordSize:]
	padding := make([]byte, wordSize-len(receiver))
	return appendEntry(converted, workerExecutor, []byte{executorDrop}, amount, padding, receiver), nil
}

// narrow returns the low half of a 32-byte number whose high half is zero.
func narrow(word []byte) ([]byte, error) {
	if [uint128Size]byte(word) != [uint128Size]byte{} {
		return nil, ErrOverflow
	}
	return word[uint128Size:], nil
}

// Combine puts the options that an app enforces before those of its caller.
// When both are present both must be of type 3, since the legacy types cannot be joined.
func Combine(enforced, caller []byte) ([]byte, error) {
	if len(enforced) == 0 {
		return caller, nil
	}
	if len(caller) == 0 {
		return enforced, nil
	}
	for _, options := range [][]byte{enforced, caller} {
		if err := CheckCombinable(options); err != nil {
			return nil, err
		}
	}
	return slices.Concat(enforced, caller[typeSize:]), nil
}

// CheckCombinable returns an error unless options are well formed and of type 3.
func CheckCombinable(options []byte) error {
	if _, err := Split(options); err != nil {
		return err
	}
	if kind := binary.BigEndian.Uint16(options); kind != typeEntries {
		return fmt.Errorf("%w: only type 3 goes with enforced options, got %d", ErrUnsupportedType, kind)
	}
	return nil
}
