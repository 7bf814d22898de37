package verifier

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"fmt"
	"slices"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/endpoint/multisig"
	"github.com/missive-zone/missive/services/internal/worker"
	"github.com/missive-zone/missive/services/service"
	"github.com/missive-zone/missive/x/endpoint/types"
)

const (
	// instructionLife is far longer than a transaction takes, or than clocks differ.
	instructionLife = time.Hour
	// signaturesPerTx keeps a transaction of instructions well under chain.MaxTxBytes.
	signaturesPerTx = 500_000 / multisig.SignatureSize
)

// identity is the DVN that a verifier speaks for: its own account, one whose key that is, or a multisig whose keys it holds.
type identity struct {
	address string
	members []*ecdsa.PrivateKey
}

func newIdentity(single string, cfg Multisig) (identity, error) {
	address, err := types.ParseAddress(cmp.Or(cfg.Address, single))
	if err != nil {
		return identity{}, err
	}
	id := identity{address: types.FormatAddress(address)}
	for _, path := range cfg.KeyFiles {
		secret, err := service.ReadKey(path)
		if err != nil {
			return identity{}, err
		}
		key, err := crypto.ToECDSA(secret)
		if err != nil {
			return identity{}, fmt.Errorf("%s holds no secp256k1 key", path)
		}
		id.members = append(id.members, key)
	}
	return id, nil
}

func (id identity) attest(ctx context.Context, on *worker.Chain, calls []types.AttestCall) error {
	if id.members != nil {
		return id.instruct(ctx, on, calls)
	}
	msgs := make([]sdk.Msg, len(calls))
	for i, call := range calls {
		msg := &types.MsgAttest{Dvn: on.Signer.Address(), Library: call.Library, Header: call.Header, PayloadHash: call.PayloadHash, Confirmations: call.Confirmations}
		// A chain of version 1 refuses the field.
		if msgs[i] = msg; id.address != msg.Dvn {
			msg.ActingFor = id.address
		}
	}
	_, err := on.Signer.Send(ctx, msgs...)
	return err
}

// checkKey fails unless the verifier's account is the DVN's key on a chain, or its next one.
func (id identity) checkKey(ctx context.Context, on *worker.Chain) error {
	res, err := on.Query.Worker(ctx, &types.QueryWorkerRequest{Worker: id.address})
	if err != nil {
		return err
	}
	if key, account := cmp.Or(res.Key.GetKey(), id.address), on.Signer.Address(); account != key && account != res.Key.GetNext() {
		return fmt.Errorf("the key of DVN %s on %s is %s, and key_file holds %s: use that key, or have it run 'tx endpoint set-key'", id.address, on.ChainID(), key, account)
	}
	return nil
}

func (id identity) instruct(ctx context.Context, on *worker.Chain, calls []types.AttestCall) error {
	dvn, err := types.ParseAddress(id.address)
	if err != nil {
		return err
	}
	keys, err := id.quorum(ctx, on)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(calls, signaturesPerTx/len(keys)) {
		msg := &types.MsgInstruct{Admin: on.Signer.Address(), Dvn: id.address}
		for _, call := range batch {
			instruction, err := types.NewInstruction(on.EID, types.Call{Attest: &call}, uint64(time.Now().Add(instructionLife).Unix()))
			if err == nil {
				err = instruction.Sign(dvn, keys...)
			}
			if err != nil {
				return err
			}
			msg.Instructions = append(msg.Instructions, instruction)
		}
		result, err := on.Signer.Send(ctx, msg)
		if err != nil {
			return err
		}
		if reason, failed := result.Attribute(types.EventAlert, types.AttributeReason); failed {
			return fmt.Errorf("an instruction was passed over: %s", reason)
		}
	}
	return nil
}

// quorum picks exactly a quorum of keys from the committee as it now is on one chain.
func (id identity) quorum(ctx context.Context, on *worker.Chain) ([]*ecdsa.PrivateKey, error) {
	res, err := on.Query.Worker(ctx, &types.QueryWorkerRequest{Worker: id.address})
	if err != nil {
		return nil, err
	}
	if res.Multisig == nil {
		return nil, types.ErrUnknownMultisig.Wrap(id.address)
	}
	if !slices.Contains(res.Multisig.Admins, on.Signer.Address()) {
		return nil, fmt.Errorf("the verifier's account %s is no admin of the multisig %s on %s", on.Signer.Address(), id.address, on.ChainID())
	}
	committee, err := res.Multisig.Committee()
	if err != nil {
		return nil, err
	}
	var keys []*ecdsa.PrivateKey
	for _, signer := range committee.Signers {
		if i := slices.IndexFunc(id.members, func(key *ecdsa.PrivateKey) bool { return crypto.PubkeyToAddress(key.PublicKey) == signer }); i >= 0 {
			keys = append(keys, id.members[i])
		}
	}
	if len(keys) < committee.Quorum {
		return nil, fmt.Errorf("multisig.key_files holds %d members of %s, and its quorum is %d", len(keys), id.address, committee.Quorum)
	}
	return keys[:committee.Quorum], nil
}
