package testchain

import (
	"context"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/tmhash"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmtversion "github.com/cometbft/cometbft/proto/tendermint/version"
	cmttypes "github.com/cometbft/cometbft/types"
	"github.com/cometbft/cometbft/version"
	sdk "github.com/cosmos/cosmos-sdk/types"
	stakingtypes "github.com/cosmos/cosmos-sdk/x/staking/types"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"
	commitmenttypes "github.com/cosmos/ibc-go/v8/modules/core/23-commitment/types"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"
)

// TrustingPeriod is how long a client made by CreateClient lasts without an update.
const TrustingPeriod = 14 * 24 * time.Hour

// header is a block's header, with the sets that its hashes name. It is signed only on demand.
type header struct {
	cmttypes.Header
	validators, nextValidators *cmttypes.ValidatorSet
}

func (c *Chain) nextHeader(txs [][]byte) header {
	return header{validators: c.validators, nextValidators: c.nextValidators, Header: cmttypes.Header{
		Version:            cmtversion.Consensus{Block: version.BlockProtocol},
		ChainID:            c.ID,
		Height:             c.height + 1,
		Time:               c.Network.now,
		DataHash:           cmttypes.ToTxs(txs).Hash(),
		ValidatorsHash:     c.validators.Hash(),
		NextValidatorsHash: c.nextValidators.Hash(),
		AppHash:            c.appHash,
		ProposerAddress:    c.validators.Validators[0].Address,
	}}
}

// IBCHeight returns a height of this chain as ibc-go writes it.
func (c *Chain) IBCHeight(height int64) clienttypes.Height {
	return clienttypes.NewHeight(clienttypes.ParseChainID(c.ID), uint64(height))
}

// Header returns the signed header at height, for a client that trusts an
// earlier one. Each edit is applied before the validators sign, which gives
// the header of a fork.
func (c *Chain) Header(height, trusted int64, edits ...func(*cmttypes.Header)) (*ibctm.Header, error) {
	if min(height, trusted) < 1 || max(height, trusted) > c.height {
		return nil, fmt.Errorf("%s has heights 1 to %d, not %d and %d", c.ID, c.height, height, trusted)
	}
	h := c.headers[height-1]
	for _, edit := range edits {
		edit(&h.Header)
	}
	id := cmttypes.BlockID{Hash: h.Hash(), PartSetHeader: cmttypes.PartSetHeader{Total: 1, Hash: tmhash.Sum(h.Hash())}}
	commit := &cmttypes.Commit{Height: h.Height, BlockID: id}
	for i, validator := range h.validators.Validators {
		vote := &cmtproto.Vote{
			Type: cmtproto.PrecommitType, Height: h.Height, BlockID: id.ToProto(), Timestamp: h.Time,
			ValidatorAddress: validator.Address, ValidatorIndex: int32(i),
		}
		if err := c.signers[validator.Address.String()].SignVote(h.ChainID, vote); err != nil {
			return nil, err
		}
		commit.Signatures = append(commit.Signatures, cmttypes.CommitSig{
			BlockIDFlag: cmttypes.BlockIDFlagCommit, ValidatorAddress: validator.Address, Timestamp: h.Time, Signature: vote.Signature,
		})
	}
	validators, err := h.validators.ToProto()
	if err != nil {
		return nil, err
	}
	trustedValidators, err := c.headers[trusted-1].nextValidators.ToProto()
	if err != nil {
		return nil, err
	}
	return &ibctm.Header{
		SignedHeader:      &cmtproto.SignedHeader{Header: h.ToProto(), Commit: commit.ToProto()},
		ValidatorSet:      validators,
		TrustedHeight:     c.IBCHeight(trusted),
		TrustedValidators: trustedValidators,
	}, nil
}

// Proof is the presence or absence of one key, under the header at Height.
type Proof struct {
	// Value is nil if the key is absent.
	Value []byte
	// Bytes is an encoded ibc-go MerkleProof.
	Bytes  []byte
	Height clienttypes.Height
}

// Prove proves a key of a module's store under the header at height. That
// header holds the state that the block before it left.
func (c *Chain) Prove(store string, key []byte, height int64) (Proof, error) {
	response, err := c.App.Query(context.Background(),
		&abci.RequestQuery{Path: "store/" + store + "/key", Data: key, Height: height - 1, Prove: true})
	if err != nil {
		return Proof{}, err
	}
	if !response.IsOK() {
		return Proof{}, fmt.Errorf("proving %x in %s of %s: %s", key, store, c.ID, response.Log)
	}
	proof, err := commitmenttypes.ConvertProofs(response.ProofOps)
	if err != nil {
		return Proof{}, err
	}
	encoded, err := proof.Marshal()
	return Proof{Value: response.Value, Bytes: encoded, Height: c.IBCHeight(height)}, err
}

// CreateClient creates on c a Tendermint client of remote, with a trust level
// of 2/3, and returns its id. Each edit may change the client's settings.
func (c *Chain) CreateClient(remote *Chain, edits ...func(*ibctm.ClientState)) (string, error) {
	if _, err := remote.Block(); err != nil {
		return "", err
	}
	h := remote.headers[remote.height-1]
	state := ibctm.NewClientState(remote.ID, ibctm.Fraction{Numerator: 2, Denominator: 3},
		TrustingPeriod, stakingtypes.DefaultUnbondingTime, 10*time.Second, remote.IBCHeight(h.Height),
		commitmenttypes.GetSDKSpecs(), []string{"upgrade", "upgradedIBCState"})
	for _, edit := range edits {
		edit(state)
	}
	consensus := ibctm.NewConsensusState(h.Time, commitmenttypes.NewMerkleRoot(h.AppHash), h.NextValidatorsHash)
	msg, err := clienttypes.NewMsgCreateClient(state, consensus, Relayer.String())
	if err != nil {
		return "", err
	}
	id := clienttypes.FormatClientIdentifier(state.ClientType(), c.App.IBCKeeper.ClientKeeper.GetNextClientSequence(c.Ctx()))
	_, err = c.Deliver(Relayer, msg)
	return id, err
}

// ClientHeight returns the latest height that one of c's clients trusts.
func (c *Chain) ClientHeight(clientID string) (int64, error) {
	state, found := c.App.IBCKeeper.ClientKeeper.GetClientState(c.Ctx(), clientID)
	if !found {
		return 0, fmt.Errorf("%s has no client %s", c.ID, clientID)
	}
	return int64(state.GetLatestHeight().GetRevisionHeight()), nil
}

// UpdateClientMsg commits a block on remote, so that a header covers all its
// state, and returns Relayer's message that gives that header to c's client.
// Prove at remote.Height() afterwards.
func (c *Chain) UpdateClientMsg(clientID string, remote *Chain) (sdk.Msg, error) {
	trusted, err := c.ClientHeight(clientID)
	if err != nil {
		return nil, err
	}
	if _, err := remote.Block(); err != nil {
		return nil, err
	}
	signed, err := remote.Header(remote.height, trusted)
	if err != nil {
		return nil, err
	}
	return clienttypes.NewMsgUpdateClient(clientID, signed, Relayer.String())
}

// UpdateClient delivers UpdateClientMsg.
func (c *Chain) UpdateClient(clientID string, remote *Chain) error {
	msg, err := c.UpdateClientMsg(clientID, remote)
	if err != nil {
		return err
	}
	_, err = c.Deliver(Relayer, msg)
	return err
}
