package keeper

import (
	"context"
	"errors"
	"slices"

	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	"github.com/missive-zone/missive/x/internal/isolate"
)

// signatureGas is what the SDK charges for checking one secp256k1 signature.
const signatureGas = 1000

func (k *Keeper) multisig(ctx context.Context, dvn packet.Address) (types.Multisig, error) {
	m, err := k.multisigs.Get(ctx, dvn[:])
	if errors.Is(err, collections.ErrNotFound) {
		return m, types.ErrUnknownMultisig.Wrap(types.FormatAddress(dvn))
	}
	return m, err
}

// saveMultisig refuses any change that would leave the quorum out of reach.
func (k *Keeper) saveMultisig(ctx context.Context, dvn packet.Address, m types.Multisig) error {
	m.Address = types.FormatAddress(dvn)
	m, err := m.Normalize()
	if err != nil {
		return err
	}
	emitConfigured(ctx, "multisig", dvn, 0)
	return k.multisigs.Set(ctx, dvn[:], m)
}

// instruct runs an admin's batch, passing over the instructions that fail.
func (k *Keeper) instruct(ctx context.Context, admin, dvn packet.Address, instructions []types.Instruction) ([]types.Outcome, error) {
	if err := checkBatch(len(instructions)); err != nil {
		return nil, err
	}
	m, err := k.multisig(ctx, dvn)
	if err != nil {
		return nil, err
	}
	if !slices.Contains(m.Admins, types.FormatAddress(admin)) {
		return nil, types.ErrUnauthorized.Wrapf("%s is no admin of %s", types.FormatAddress(admin), m.Address)
	}
	outcomes := make([]types.Outcome, len(instructions))
	for i, instruction := range instructions {
		err := isolate.Atomically(ctx, func(ctx sdk.Context) error { return k.obey(ctx, dvn, instruction) })
		outcomes[i] = types.NewOutcome(err)
		if err != nil {
			emitAlert(ctx, i, "", err)
		}
	}
	return outcomes, nil
}

func parseCall(instruction types.Instruction) (types.Call, error) {
	var call types.Call
	if err := call.Unmarshal(instruction.CallData); err != nil {
		return call, types.ErrInvalidRequest.Wrap("the call data is no encoded Call")
	}
	return call, call.Validate()
}

// obey checks an instruction against the committee as it is now, and runs it.
func (k *Keeper) obey(ctx sdk.Context, dvn packet.Address, instruction types.Instruction) error {
	m, err := k.multisig(ctx, dvn)
	if err != nil {
		return err
	}
	hash := instruction.Hash(dvn)
	if err := k.checkInstruction(ctx, m, instruction, hash); err != nil {
		return err
	}
	call, err := parseCall(instruction)
	if err != nil {
		return err
	}
	// Saying the same about a packet twice does no harm, so it leaves no record.
	if call.Attest != nil {
		return k.attest(ctx, dvn, *call.Attest)
	}
	key := slices.Concat(dvn[:], hash[:])
	switch used, err := k.usedInstructions.Has(ctx, key); {
	case err != nil:
		return err
	case used:
		return types.ErrInstructionUsed.Wrap(hash.String())
	}
	if err := errors.Join(k.usedInstructions.Set(ctx, key), k.schedule(ctx, review{instruction.Expiration, reviewInstruction, key, 0})); err != nil {
		return err
	}
	return k.administer(ctx, dvn, m, call)
}

func (k *Keeper) checkInstruction(ctx sdk.Context, m types.Multisig, instruction types.Instruction, hash packet.Hash) error {
	eid, err := k.EID(ctx)
	if err != nil {
		return err
	}
	if instruction.Vid != eid {
		return types.ErrInvalidEID.Wrapf("the instruction is for endpoint %d, this is %d", instruction.Vid, eid)
	}
	if now := now(ctx); instruction.Expiration <= now {
		return types.ErrInstructionExpired.Wrapf("at %d, and the time is %d", instruction.Expiration, now)
	}
	committee, err := m.Committee()
	if err != nil {
		return err
	}
	consumeGas(ctx, signatureGas*uint64(m.Quorum), "endpoint signatures")
	return types.Registered(committee.Verify(hash, instruction.Signatures))
}

func (k *Keeper) administer(ctx context.Context, dvn packet.Address, m types.Multisig, call types.Call) (err error) {
	switch {
	case call.SetPrice != nil:
		return k.offer(ctx, dvn, call.SetPrice.DstEid, call.SetPrice.Price)
	case call.WithdrawTo != "":
		recipient, err := types.ParseAddress(call.WithdrawTo)
		if err == nil {
			_, err = k.withdraw(ctx, dvn, recipient)
		}
		return err
	case call.SetQuorum != 0:
		m.Quorum = call.SetQuorum
	case call.AddSigner != "":
		m.Signers = append(m.Signers, call.AddSigner)
	case call.AddAdmin != "":
		m.Admins = append(m.Admins, call.AddAdmin)
	case call.RemoveSigner != "":
		signer, parseErr := types.ParseSigner(call.RemoveSigner)
		m.Signers, err = without(m.Signers, signer.Hex(), parseErr)
	default:
		admin, parseErr := types.ParseAddress(call.RemoveAdmin)
		m.Admins, err = without(m.Admins, types.FormatAddress(admin), parseErr)
	}
	if err != nil {
		return err
	}
	return k.saveMultisig(ctx, dvn, m)
}

// without removes a member that must be present, unless it could not be parsed.
func without(members []string, member string, parseErr error) ([]string, error) {
	if parseErr != nil {
		return nil, parseErr
	}
	i := slices.Index(members, member)
	if i < 0 {
		return nil, types.ErrInvalidCommittee.Wrapf("%s is not listed", member)
	}
	return slices.Delete(members, i, i+1), nil
}
