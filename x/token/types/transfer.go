package types

import (
	"bytes"
	"cmp"

	"cosmossdk.io/math"

	"github.com/missive-zone/missive/pkg/endpoint/oft"
	"github.com/missive-zone/missive/pkg/endpoint/options"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
)

// Outgoing is a transfer that is ready for its addresses.
type Outgoing struct {
	oft.Transfer
	// Debit is the amount without its dust, in local decimals.
	Debit math.Int
	// Options have the gas of the delivery in front of the sender's.
	Options []byte
}

// Prepare checks the parts of a send that need no state, and puts them in their form on the wire.
func (m *MsgSend) Prepare(terms Terms) (out Outgoing, err error) {
	for _, err := range []error{
		ValidateAmount("the amount", m.Amount), ValidateAmount("the minimum amount", OrZero(m.MinAmount)), ValidateText("memo", m.Memo, MaxMemoBytes),
	} {
		if err != nil {
			return out, err
		}
	}
	shared := m.Amount.Quo(terms.Unit())
	switch out.Debit = shared.Mul(terms.Unit()); {
	case shared.IsZero():
		return out, ErrInvalidAmount.Wrapf("%s is less than %s, the least that crosses chains", m.Amount, terms.Unit())
	case !shared.IsUint64():
		return out, ErrInvalidAmount.Wrapf("%s is 2^64 or more in shared decimals: send it in parts", m.Amount)
	case out.Debit.LT(OrZero(m.MinAmount)):
		return out, ErrSlippage.Wrapf("%s would, and the minimum is %s", out.Debit, m.MinAmount)
	case len(m.Compose) > MaxComposeBytes:
		return out, ErrInvalidRequest.Wrapf("the composed message has %d bytes, the limit is %d", len(m.Compose), MaxComposeBytes)
	case len(m.Compose) > 0 && m.Memo != "":
		return out, ErrInvalidRequest.Wrap("a transfer has a memo or a composed message, not both")
	case bytes.HasPrefix(m.Compose, []byte(oft.MemoTag)):
		return out, ErrInvalidRequest.Wrap("the composed message starts with the tag of a memo")
	case len(m.Compose) > 0:
		out.Composed, out.Message = true, m.Compose
	case m.Memo != "" || m.NameSender:
		out.Composed, out.Message = true, []byte(oft.MemoTag+m.Memo)
	}
	out.Amount = shared.Uint64()
	out.Options, err = options.Combine(options.ForGas(ReceiveGas(len(out.Bytes()))), m.Options)
	if err != nil {
		return out, endpointtypes.Registered(err)
	}
	jobs, splitErr := options.Split(out.Options)
	execution, err := options.ParseExecution(jobs.Executor)
	if err := cmp.Or(splitErr, err); err != nil {
		return out, endpointtypes.Registered(err)
	}
	if execution.Receive.Value.Sign() > 0 {
		return out, ErrInvalidRequest.Wrap("the options give value to the token itself, which cannot spend it: ask for a drop")
	}
	return out, nil
}
