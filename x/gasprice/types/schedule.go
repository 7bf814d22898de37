package types

import (
	"math"
	"math/bits"
	"reflect"
	"strings"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
)

// AnyType is the type URL of the charge for every message that has none of its own.
const AnyType = "*"

// The limits of a schedule. Within them a proposal to change it, and each vote, still fits a block many times over.
const (
	// MaxCharges bounds its entries.
	MaxCharges = 256
	// MaxTypeURLBytes bounds the name in each.
	MaxTypeURLBytes = 200
	// MaxFixedGas bounds per_signature, flat and per_item.
	MaxFixedGas = 10_000_000
	// MaxByteGas bounds per_byte.
	MaxByteGas = 1000
	// MaxExtraPercent bounds extra_percent.
	MaxExtraPercent = 1900
)

// Validate checks a schedule's limits.
func (s Schedule) Validate() error {
	if s.PerSignature > MaxFixedGas {
		return ErrInvalidSchedule.Wrapf("per_signature is %d, and the limit is %d", s.PerSignature, MaxFixedGas)
	}
	if len(s.Messages) > MaxCharges {
		return ErrInvalidSchedule.Wrapf("it has %d charges, and the limit is %d", len(s.Messages), MaxCharges)
	}
	seen := map[string]bool{}
	for _, c := range s.Messages {
		switch {
		case c.TypeUrl != AnyType && !strings.HasPrefix(c.TypeUrl, "/"), len(c.TypeUrl) > MaxTypeURLBytes:
			return ErrInvalidSchedule.Wrapf("%.100q is neither %q nor a type URL of up to %d bytes", c.TypeUrl, AnyType, MaxTypeURLBytes)
		case seen[c.TypeUrl]:
			return ErrInvalidSchedule.Wrapf("%s has two charges", c.TypeUrl)
		case max(c.Flat, c.PerItem) > MaxFixedGas, c.PerByte > MaxByteGas, c.ExtraPercent > MaxExtraPercent:
			return ErrInvalidSchedule.Wrapf("%s: flat and per_item are at most %d, per_byte %d and extra_percent %d", c.TypeUrl, MaxFixedGas, MaxByteGas, MaxExtraPercent)
		}
		seen[c.TypeUrl] = true
	}
	return nil
}

// Charge returns what messages of msg's type pay.
func (s Schedule) Charge(msg sdk.Msg) (charge Charge) {
	url := sdk.MsgTypeURL(msg)
	for _, c := range s.Messages {
		switch c.TypeUrl {
		case url:
			return c
		case AnyType:
			charge = c
		}
	}
	return charge
}

// Gas returns all that a message costs if its handler uses so much.
func (s Schedule) Gas(msg sdk.Msg, handler uint64) uint64 {
	c := s.Charge(msg)
	return c.Upfront(msg) + c.Scale(handler)
}

// Upfront returns what a message pays before its handler runs.
func (c Charge) Upfront(msg sdk.Msg) uint64 {
	gas := c.Flat
	if c.PerItem > 0 {
		gas += c.PerItem * Items(msg)
	}
	if c.PerByte > 0 {
		gas += c.PerByte * uint64(proto.Size(msg))
	}
	return gas
}

// Part returns what a part of a message costs, from its share of the handler's gas, its items and its bytes.
func (c Charge) Part(handler, items, size uint64) uint64 {
	return c.Scale(handler) + c.PerItem*items + c.PerByte*size
}

// Scale returns what the gas of a handler comes to, rounded down.
func (c Charge) Scale(gas uint64) uint64 {
	high, low := bits.Mul64(gas, 100+c.ExtraPercent)
	if high >= 100 {
		return math.MaxUint64
	}
	scaled, _ := bits.Div64(high, low, 100)
	return scaled
}

// Items counts the entries of a message's lists at any depth, short of what is packed
// in an Any or in bytes. A message that knows better has a method GasItems() uint64.
func Items(msg proto.Message) uint64 {
	if own, ok := msg.(interface{ GasItems() uint64 }); ok {
		return own.GasItems()
	}
	return entries(reflect.ValueOf(msg))
}

func entries(v reflect.Value) (count uint64) {
	switch v.Kind() {
	case reflect.Pointer, reflect.Interface:
		return entries(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Field(i); field.CanInterface() { // The others are caches and the insides of numbers.
				count += entries(field)
			}
		}
	case reflect.Slice:
		if v.Type().Elem().Kind() == reflect.Uint8 {
			return 0
		}
		for i := range v.Len() {
			count += 1 + entries(v.Index(i))
		}
	}
	return count
}
