package keeper

import (
	"cmp"
	"context"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/isolate"
)

type msgServer struct{ k *Keeper }

// NewMsgServer returns the handlers of the module's messages. A module that is
// an app may call them to configure itself; after an error it must discard the context.
func NewMsgServer(k *Keeper) types.MsgServer { return msgServer{k} }

func (s msgServer) Send(ctx context.Context, msg *types.MsgSend) (*types.MsgSendResponse, error) {
	sender, senderErr := types.ParseAddress(msg.Sender)
	receiver, receiverErr := types.ParseOptionalAddress(msg.Receiver)
	if err := cmp.Or(senderErr, receiverErr); err != nil {
		return nil, err
	}
	if msg.Receiver != "" && receiver.IsZero() {
		return nil, types.ErrInvalidAddress.Wrap("the receiver is the zero address")
	}
	receipt, err := s.k.Send(ctx, types.SendRequest{
		Sender: sender, DstEID: msg.DstEid, Receiver: receiver, Message: msg.Message, Options: msg.Options, MaxFee: msg.MaxFee,
	})
	if err != nil {
		return nil, err
	}
	return &types.MsgSendResponse{Guid: receipt.Header.GUID().String(), Nonce: receipt.Header.Nonce, Fee: receipt.Fee}, nil
}

func (s msgServer) PayAgain(ctx context.Context, msg *types.MsgPayAgain) (*types.MsgPayAgainResponse, error) {
	fee, err := s.k.payAgain(ctx, msg)
	return &types.MsgPayAgainResponse{Fee: fee}, err
}

func (s msgServer) Attest(ctx context.Context, msg *types.MsgAttest) (*types.MsgAttestResponse, error) {
	dvn, err := s.k.workerOf(ctx, msg.Dvn, msg.ActingFor)
	if err != nil {
		return nil, err
	}
	return &types.MsgAttestResponse{}, s.k.attest(ctx, dvn, types.AttestCall{
		Library: msg.Library, Header: msg.Header, PayloadHash: msg.PayloadHash, Confirmations: msg.Confirmations,
	})
}

func (s msgServer) Commit(ctx context.Context, msg *types.MsgCommit) (*types.MsgCommitResponse, error) {
	return &types.MsgCommitResponse{}, s.single(ctx, msg.Signer, types.Step{Commit: &msg.Commitment})
}

func (s msgServer) Deliver(ctx context.Context, msg *types.MsgDeliver) (*types.MsgDeliverResponse, error) {
	return &types.MsgDeliverResponse{}, s.single(ctx, msg.Signer, types.Step{Deliver: &msg.Delivery})
}

func (s msgServer) DeliverCompose(ctx context.Context, msg *types.MsgDeliverCompose) (*types.MsgDeliverComposeResponse, error) {
	return &types.MsgDeliverComposeResponse{}, s.single(ctx, msg.Signer, types.Step{Compose: &msg.Delivery})
}

func (s msgServer) PayLate(ctx context.Context, msg *types.MsgPayLate) (*types.MsgPayLateResponse, error) {
	return &types.MsgPayLateResponse{}, s.single(ctx, msg.Signer, types.Step{Pay: &msg.Payment})
}

func (s msgServer) single(ctx context.Context, signer string, step types.Step) error {
	executor, err := types.ParseAddress(signer)
	if err := cmp.Or(err, s.k.gate.CheckRunning(ctx)); err != nil {
		return err
	}
	return s.k.step(ctx, executor, step)
}

func (s msgServer) Execute(ctx context.Context, msg *types.MsgExecute) (*types.MsgExecuteResponse, error) {
	executor, err := types.ParseAddress(msg.Signer)
	if err != nil {
		return nil, err
	}
	outcomes, err := s.k.execute(ctx, executor, msg.Steps)
	return &types.MsgExecuteResponse{Outcomes: outcomes}, err
}

func (s msgServer) Clear(ctx context.Context, msg *types.MsgClear) (*types.MsgClearResponse, error) {
	caller, callerErr := types.ParseAddress(msg.Signer)
	p, packetErr := types.DecodePacket(msg.Packet)
	if err := cmp.Or(callerErr, packetErr); err != nil {
		return nil, err
	}
	return &types.MsgClearResponse{}, s.k.Clear(ctx, caller, p)
}

func parseNonce(signer string, path types.Path, nonce uint64) (packet.Address, packet.Header, error) {
	caller, callerErr := types.ParseAddress(signer)
	parsed, pathErr := path.Parse()
	return caller, packet.Header{Path: parsed, Nonce: nonce}, cmp.Or(callerErr, pathErr)
}

func (s msgServer) Skip(ctx context.Context, msg *types.MsgSkip) (*types.MsgSkipResponse, error) {
	caller, header, err := parseNonce(msg.Signer, msg.Path, msg.Nonce)
	if err != nil {
		return nil, err
	}
	return &types.MsgSkipResponse{}, s.k.Skip(ctx, caller, header)
}

func (s msgServer) Nilify(ctx context.Context, msg *types.MsgNilify) (*types.MsgNilifyResponse, error) {
	caller, header, err := parseNonce(msg.Signer, msg.Path, msg.Nonce)
	current, hashErr := types.ParseHash(msg.PayloadHash)
	if err := cmp.Or(err, hashErr); err != nil {
		return nil, err
	}
	return &types.MsgNilifyResponse{}, s.k.Nilify(ctx, caller, header, current)
}

func (s msgServer) Burn(ctx context.Context, msg *types.MsgBurn) (*types.MsgBurnResponse, error) {
	caller, header, err := parseNonce(msg.Signer, msg.Path, msg.Nonce)
	current, hashErr := types.ParseHash(msg.PayloadHash)
	if err := cmp.Or(err, hashErr); err != nil {
		return nil, err
	}
	return &types.MsgBurnResponse{}, s.k.Burn(ctx, caller, header, current)
}

func (s msgServer) SendCompose(ctx context.Context, msg *types.MsgSendCompose) (*types.MsgSendComposeResponse, error) {
	id, err := types.ParseComposeID(msg.From, msg.To, msg.Guid, msg.Index)
	if err != nil {
		return nil, err
	}
	return &types.MsgSendComposeResponse{}, s.k.SendCompose(ctx, id, msg.Message)
}

func (s msgServer) DiscardInbox(ctx context.Context, msg *types.MsgDiscardInbox) (*types.MsgDiscardInboxResponse, error) {
	app, err := types.ParseAddress(msg.App)
	if err != nil {
		return nil, err
	}
	discarded, err := s.k.discardInbox(ctx, app, msg.ThroughId)
	return &types.MsgDiscardInboxResponse{Discarded: discarded}, err
}

func (s msgServer) SetPrice(ctx context.Context, msg *types.MsgSetPrice) (*types.MsgSetPriceResponse, error) {
	worker, err := s.k.workerOf(ctx, msg.Worker, msg.ActingFor)
	if err != nil {
		return nil, err
	}
	return &types.MsgSetPriceResponse{}, s.k.offer(ctx, worker, msg.DstEid, msg.Price)
}

func (s msgServer) Withdraw(ctx context.Context, msg *types.MsgWithdraw) (*types.MsgWithdrawResponse, error) {
	worker, workerErr := s.k.workerOf(ctx, msg.Worker, msg.ActingFor)
	recipient, recipientErr := types.ParseAddress(cmp.Or(msg.Recipient, msg.Worker))
	if err := cmp.Or(workerErr, recipientErr); err != nil {
		return nil, err
	}
	amount, err := s.k.withdraw(ctx, worker, recipient)
	return &types.MsgWithdrawResponse{Amount: amount}, err
}

func (s msgServer) SetKey(ctx context.Context, msg *types.MsgSetKey) (*types.MsgSetKeyResponse, error) {
	worker, workerErr := s.k.workerOf(ctx, msg.Worker, msg.ActingFor)
	signer, signerErr := types.ParseAddress(msg.Worker)
	next, nextErr := types.ParseAddress(msg.Key)
	if err := cmp.Or(workerErr, signerErr, nextErr); err != nil {
		return nil, err
	}
	return &types.MsgSetKeyResponse{}, s.k.setKey(ctx, worker, signer, next)
}

func (s msgServer) CreateMultisig(ctx context.Context, msg *types.MsgCreateMultisig) (*types.MsgCreateMultisigResponse, error) {
	creator, err := types.ParseAddress(msg.Creator)
	if err := cmp.Or(err, types.ValidateName(msg.Name)); err != nil {
		return nil, err
	}
	dvn := types.MultisigAddress(creator, msg.Name)
	switch exists, err := s.k.multisigs.Has(ctx, dvn[:]); {
	case err != nil:
		return nil, err
	case exists:
		return nil, types.ErrAlreadyRegistered.Wrapf("multisig DVN %s", types.FormatAddress(dvn))
	}
	m := types.Multisig{Signers: msg.Signers, Quorum: msg.Quorum, Admins: msg.Admins}
	if len(m.Admins) == 0 {
		m.Admins = []string{msg.Creator}
	}
	return &types.MsgCreateMultisigResponse{Address: types.FormatAddress(dvn)}, s.k.saveMultisig(ctx, dvn, m)
}

func (s msgServer) Instruct(ctx context.Context, msg *types.MsgInstruct) (*types.MsgInstructResponse, error) {
	admin, adminErr := types.ParseAddress(msg.Admin)
	dvn, dvnErr := types.ParseAddress(msg.Dvn)
	if err := cmp.Or(adminErr, dvnErr); err != nil {
		return nil, err
	}
	outcomes, err := s.k.instruct(ctx, admin, dvn, msg.Instructions)
	return &types.MsgInstructResponse{Outcomes: outcomes}, err
}

func (s msgServer) RecoverAdmin(ctx context.Context, msg *types.MsgRecoverAdmin) (*types.MsgRecoverAdminResponse, error) {
	dvn, dvnErr := types.ParseAddress(msg.Dvn)
	call, callErr := parseCall(msg.Instruction)
	if err := cmp.Or(dvnErr, callErr); err != nil {
		return nil, err
	}
	if call.AddAdmin == "" {
		return nil, types.ErrUnauthorized.Wrap("only an admin may submit a call other than add_admin")
	}
	return &types.MsgRecoverAdminResponse{}, isolate.Atomically(ctx, func(ctx sdk.Context) error { return s.k.obey(ctx, dvn, msg.Instruction) })
}
