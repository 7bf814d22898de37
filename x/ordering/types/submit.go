package types

import (
	"strings"

	errorsmod "cosmossdk.io/errors"
	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	gaspricetypes "github.com/missive-zone/missive/x/gasprice/types"
)

// Submit charges by this table and not by store access, so that a submitter
// knows its gas without simulating.
const (
	submitGas  = 20_000
	payloadGas = 8_000
	byteGas    = 10
	// An identity update is kept for ever, and its bytes are mostly signatures.
	identityGas     = 40_000
	identityByteGas = 60
	// chargeGas pays for a key recovery and a bank transfer.
	chargeGas = 30_000
	// A commit by hash pays for reading the registry, and for a key recovery with each signature.
	heldGas, heldSignatureGas = 40_000, 4_000
	// heldByteGas makes a block's limit bound the followers' work too.
	heldByteGas = 4
)

// Items of work, for the chain's gas schedule. Each takes about as long as a commit,
// and so does checking and storing a signature.
const (
	// identityItems covers an update's entry, and reading the largest inbox.
	identityItems = 5
	// addItems covers two signatures and a link. Other actions are one item.
	addItems    = 3
	chargeItems = 3
	// heldItems covers reading the registry. Each signature of a node is one item.
	heldItems = 10
)

// Gas returns exactly what the module charges for the message. A transaction needs that, the
// ante handler's charge for its size and signature, TxHashGas, and what the gas schedule adds.
func (m *MsgSubmit) Gas() uint64 {
	gas := uint64(submitGas)
	for _, batch := range m.Batches {
		for _, payload := range batch.Payloads {
			gas += payload.Gas()
		}
	}
	return gas
}

// GasLimit is GasLimitUnder the schedule of a new genesis, which is also enough on an upgraded chain.
func (m *MsgSubmit) GasLimit() uint64 { return m.GasLimitUnder(gaspricetypes.DefaultSchedule()) }

// GasLimitUnder returns enough gas for a transaction with this message alone and one signer.
func (m *MsgSubmit) GasLimitUnder(schedule gaspricetypes.Schedule) uint64 {
	const anteGas, anteByteGas, txOverhead = 120_000, 10, 1 << 10
	size := m.Size() + txOverhead
	return schedule.Gas(m, m.Gas()+TxHashGas(size)) + schedule.PerSignature + anteGas + anteByteGas*uint64(size)
}

// GasItems counts the message's work for the gas schedule.
func (m *MsgSubmit) GasItems() (items uint64) {
	for _, batch := range m.Batches {
		for _, payload := range batch.Payloads {
			items += payload.items()
		}
	}
	return items
}

func (p Payload) items() uint64 {
	items := 1
	if client, err := envelope.ParseClient(p.ClientEnvelope); err == nil && client.Kind == envelope.KindIdentityUpdate {
		adds, others := identity.CountActions(client.Payload)
		items = identityItems + addItems*adds + others
	}
	if len(p.PayerSignature) > 0 {
		items += chargeItems
	}
	if p.Held != nil {
		items += heldItems + len(p.Held.Signatures)
	}
	return uint64(items + p.WalletAttestation.items())
}

// TxHashGas is what each MsgSubmit pays to hash its transaction of size bytes.
func TxHashGas(size int) uint64 { return uint64(size) / 16 }

// Gas returns the payload's part of MsgSubmit.Gas.
func (p Payload) Gas() uint64 {
	size := uint64(len(p.ClientEnvelope))
	gas := payloadGas + byteGas*size
	if client, err := envelope.ParseClient(p.ClientEnvelope); err == nil && client.Kind == envelope.KindIdentityUpdate {
		gas = identityGas + identityByteGas*size
	}
	if len(p.PayerSignature) > 0 {
		gas += chargeGas
	}
	if p.Held != nil {
		gas += heldGas + heldSignatureGas*uint64(len(p.Held.Signatures)) + heldByteGas*uint64(p.Held.Body.Length)
	}
	return gas + p.WalletAttestation.gas()
}

// ValidateBasic checks the message's shape. Its payloads are judged batch by batch.
func (m *MsgSubmit) ValidateBasic() error {
	payloads := 0
	for i, batch := range m.Batches {
		if len(batch.Payloads) == 0 {
			return ErrEmpty.Wrapf("batch %d has no payload", i)
		}
		payloads += len(batch.Payloads)
	}
	if payloads == 0 {
		return ErrEmpty.Wrap("the message has no batch")
	}
	if payloads > MaxPayloads {
		return ErrTooLarge.Wrapf("the message has %d payloads, and the limit is %d", payloads, MaxPayloads)
	}
	return nil
}

// Outcome is the fate of a batch: its receipts, or why it was refused.
type Outcome struct {
	Receipts []Receipt
	// Err matches one of this package's errors under errors.Is.
	Err error
}

// Outcomes joins a response with the wording in the events of its
// transaction, which must hold no other MsgSubmit.
func Outcomes(response *MsgSubmitResponse, events []abci.Event) []Outcome {
	reasons := map[int]string{}
	name := proto.MessageName(&EventRefused{})
	for _, event := range events {
		if event.Type != name {
			continue
		}
		// An event that does not parse costs only the wording.
		parsed, _ := sdk.ParseTypedEvent(event)
		if refused, ok := parsed.(*EventRefused); ok {
			reasons[int(refused.Batch)] = refused.Reason
		}
	}
	outcomes := make([]Outcome, len(response.Results))
	for i, result := range response.Results {
		outcomes[i].Receipts = result.Receipts
		if result.Code != 0 {
			outcomes[i].Err = refusal(result.Code, reasons[i])
		}
	}
	return outcomes
}

func refusal(code uint32, reason string) error {
	// The reason ends with the registered error's own words, which wrapping adds again.
	words := errorsmod.ABCIError(ModuleName, code, "").Error()
	return errorsmod.ABCIError(ModuleName, code, strings.TrimSuffix(reason, words))
}
