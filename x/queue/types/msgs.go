package types

import (
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/msgservice"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
)

// RegisterInterfaces registers the module's messages.
func RegisterInterfaces(registry codectypes.InterfaceRegistry) {
	registry.RegisterImplementations((*sdk.Msg)(nil),
		&MsgReceive{}, &MsgAcknowledge{}, &MsgTimeout{}, &MsgCleanup{}, &MsgIntroduceChain{},
		&MsgRegisterChain{}, &MsgReplaceClient{}, &MsgDisconnect{}, &MsgShutdown{},
		&MsgSetRoute{}, &MsgSetIntroducer{}, &MsgUpdateParams{},
		&MsgProvePeer{}, &MsgClaimFees{}, &MsgFundDeposit{}, &MsgWithdrawDeposit{}, &MsgSetAlias{}, &MsgSetRelayFee{},
	)
	msgservice.RegisterMsgServiceDesc(registry, &_Msg_serviceDesc)
}

// NewMsgReceive relays entries of chainID's out queue. proof is of the last one.
func NewMsgReceive(signer, chainID string, entries []OutEntry, proof []byte, height clienttypes.Height) *MsgReceive {
	packets := make([]Packet, len(entries))
	for i := range entries {
		packets[i] = entries[i].Packet
	}
	return &MsgReceive{Signer: signer, ChainID: chainID, Packets: packets, Proof: proof, ProofHeight: height}
}

// NewMsgAcknowledge relays entries of chainID's in queue. proof is of the last one.
func NewMsgAcknowledge(signer, chainID string, entries []InEntry, proof []byte, height clienttypes.Height) *MsgAcknowledge {
	receipts := make([]Receipt, len(entries))
	for i := range entries {
		receipts[i] = entries[i].Receipt
	}
	return &MsgAcknowledge{Signer: signer, ChainID: chainID, Receipts: receipts, Proof: proof, ProofHeight: height}
}

// ValidateBasic checks the batch, but not the packets' content: a malformed
// packet gets an error receipt, or it would block its queue.
func (m *MsgReceive) ValidateBasic() error {
	if err := validateRelay(m.ChainID, len(m.Packets), m.Proof); err != nil {
		return err
	}
	return validateConsecutive(len(m.Packets), func(i int) uint64 { return m.Packets[i].Sequence })
}

// ValidateBasic checks the batch and the form of its results.
func (m *MsgAcknowledge) ValidateBasic() error {
	if err := validateRelay(m.ChainID, len(m.Receipts), m.Proof); err != nil {
		return err
	}
	for _, receipt := range m.Receipts {
		if err := receipt.Result.Validate(); err != nil {
			return err
		}
	}
	return validateConsecutive(len(m.Receipts), func(i int) uint64 { return m.Receipts[i].Sequence })
}

// ValidateBasic checks that the sequences ascend.
func (m *MsgTimeout) ValidateBasic() error {
	if err := validateRelay(m.ChainID, len(m.Sequences), m.Proof); err != nil {
		return err
	}
	var previous uint64
	for _, sequence := range m.Sequences {
		if sequence <= previous {
			return ErrInvalidRequest.Wrapf("sequences must ascend from 1, got %d after %d", sequence, previous)
		}
		previous = sequence
	}
	return nil
}

// ValidateBasic checks that nothing is missing.
func (m *MsgCleanup) ValidateBasic() error {
	if m.Sequence == 0 {
		return ErrInvalidRequest.Wrap("sequences start at 1")
	}
	return validateRelay(m.ChainID, 1, m.Proof)
}

// ValidateBasic checks both chain ids.
func (m *MsgIntroduceChain) ValidateBasic() error {
	if err := ValidateChainID(m.HubChainID); err != nil {
		return err
	}
	return ValidateChainID(m.ChainID)
}

// ValidateBasic checks that nothing is missing.
func (m *MsgProvePeer) ValidateBasic() error { return validateRelay(m.ChainID, 1, m.Connection.Proof) }

// ValidateBasic checks the number of couriers.
func (m *MsgClaimFees) ValidateBasic() error {
	if len(m.Couriers) < 1 || len(m.Couriers) > MaxClaims {
		return ErrInvalidRequest.Wrapf("%d couriers, want 1 to %d", len(m.Couriers), MaxClaims)
	}
	return ValidateChainID(m.ChainID)
}

// ValidateBasic checks the chain id and the amount.
func (m *MsgFundDeposit) ValidateBasic() error {
	return Deposit{ChainID: m.ChainID, Amount: m.Amount}.Validate()
}

// ValidateBasic checks the chain id and the amount.
func (m *MsgWithdrawDeposit) ValidateBasic() error {
	return Deposit{ChainID: m.ChainID, Amount: m.Amount}.Validate()
}

// MaxSequence keeps a counterparty from driving a counter to overflow.
const MaxSequence = 1 << 62

func validateRelay(chainID string, count int, proof []byte) error {
	if count < 1 || count > MaxBatch {
		return ErrInvalidRequest.Wrapf("batch holds %d entries, want 1 to %d", count, MaxBatch)
	}
	if len(proof) == 0 {
		return ErrInvalidProof.Wrap("proof is empty")
	}
	return ValidateChainID(chainID)
}

func validateConsecutive(count int, sequence func(int) uint64) error {
	if first := sequence(0); first == 0 || first > MaxSequence {
		return ErrInvalidRequest.Wrapf("sequence %d is out of range", first)
	}
	for i := 1; i < count; i++ {
		if sequence(i) != sequence(i-1)+1 {
			return ErrSequenceGap.Wrapf("got %d after %d", sequence(i), sequence(i-1))
		}
	}
	return nil
}
