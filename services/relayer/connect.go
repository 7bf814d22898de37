package relayer

import (
	"context"
	"fmt"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	sdk "github.com/cosmos/cosmos-sdk/types"
	host "github.com/cosmos/ibc-go/v8/modules/core/24-host"
	"github.com/cosmos/ibc-go/v8/modules/core/exported"
	ibctm "github.com/cosmos/ibc-go/v8/modules/light-clients/07-tendermint"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/transfer"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// Seed is a new client and the header that it trusts (IBC draft §3.2). It has
// no standing until the host's authority binds the chain id to it.
type Seed struct {
	// Host is the chain that keeps the client, and ChainID the chain that it follows.
	Host    string `json:"host"`
	ChainID string `json:"chain_id"`
	// Name is what to register the chain as: its id, unless it has set another.
	Name     string            `json:"name"`
	ClientID string            `json:"client_id"`
	Height   int64             `json:"height"`
	Hash     cmtbytes.HexBytes `json:"hash"`
	Time     time.Time         `json:"time"`
	// Checkpoint is what the authority vouches for: the parts of the header that the client keeps, and its trusting period.
	Checkpoint string `json:"checkpoint"`
}

// RegisterMsg returns the message by which the host's authority accepts the seed.
func (s Seed) RegisterMsg(authority string) *queuetypes.MsgRegisterChain {
	return &queuetypes.MsgRegisterChain{Authority: authority, ChainID: s.Name, HeaderChainID: s.ChainID, ClientID: s.ClientID, Checkpoint: s.Checkpoint}
}

// Prepare creates a client of the remote chain on the signer's. Anyone may.
func Prepare(ctx context.Context, signer *chain.Signer, remote *chain.Client, opts chain.ClientOptions) (Seed, error) {
	name, err := transfer.Name(ctx, remote)
	if err != nil {
		return Seed{}, err
	}
	msg, header, err := remote.CreateClientMsg(ctx, signer.Address(), opts)
	if err != nil {
		return Seed{}, err
	}
	seed := Seed{Host: signer.Client().ChainID(), ChainID: remote.ChainID(), Name: name, Height: header.Height, Hash: header.Hash(), Time: header.Time}
	var client ibctm.ClientState
	if err := client.Unmarshal(msg.ClientState.Value); err != nil {
		return Seed{}, err
	}
	seed.Checkpoint = queuetypes.Checkpoint(header.Height, header.Time, header.AppHash, header.NextValidatorsHash, client.TrustingPeriod)
	result, err := signer.Send(ctx, msg)
	if err == nil {
		seed.ClientID, err = chain.CreatedClientID(result)
	}
	if err != nil {
		return Seed{}, fmt.Errorf("create a client of %s on %s: %w", seed.ChainID, seed.Host, err)
	}
	return seed, nil
}

// Introduce registers a chain on the signer's from the hub's proven record of
// it (IBC draft §5.5.4), and returns the new client's id. Anyone may, where the
// authority of the signer's chain lets that hub introduce it.
func Introduce(ctx context.Context, signer *chain.Signer, hub *chain.Client, chainID string) (string, error) {
	zone := signer.Client()
	hubName, err := transfer.Name(ctx, hub)
	if err != nil {
		return "", err
	}
	status, err := queuetypes.NewQueryClient(zone).Status(ctx, &queuetypes.QueryStatusRequest{ChainId: hubName})
	if err != nil {
		return "", fmt.Errorf("read the connection to %s on %s: %w", hub.ChainID(), zone.ChainID(), err)
	}
	// The next header is the first that commits to the hub's present state.
	height, err := hub.Height(ctx)
	if err == nil {
		height, err = hub.NextBlock(ctx, height)
	}
	if err != nil {
		return "", err
	}
	msgs, height, err := hub.UpdateClientMsgs(ctx, zone, status.Connection.ClientID, height, signer.Address())
	if err != nil {
		return "", err
	}
	msg, err := introduction(ctx, hub, chainID, height)
	if err != nil {
		return "", err
	}
	msg.Signer, msg.HubChainID = signer.Address(), hubName
	result, err := signer.Send(ctx, append(msgs, sdk.Msg(msg))...)
	if err != nil {
		return "", fmt.Errorf("%s refused the introduction of %s: %w", zone.ChainID(), chainID, err)
	}
	var response queuetypes.MsgIntroduceChainResponse
	err = result.Response(len(msgs), &response)
	return response.ClientID, err
}

// introduction proves the hub's connection to a chain, its client and that client's latest header.
func introduction(ctx context.Context, hub *chain.Client, chainID string, height int64) (*queuetypes.MsgIntroduceChain, error) {
	prove := func(store string, key []byte) (queuetypes.ProvenValue, error) {
		proof, err := hub.Prove(ctx, height, store, key)
		if err == nil && proof.Value == nil {
			err = fmt.Errorf("%s has no record of %s", hub.ChainID(), chainID)
		}
		return queuetypes.ProvenValue{Value: proof.Value, Proof: proof.Merkle}, err
	}
	var (
		msg        = &queuetypes.MsgIntroduceChain{ChainID: chainID, ProofHeight: hub.IBCHeight(height)}
		connection queuetypes.Connection
		client     *ibctm.ClientState
		err        error
	)
	if msg.Connection, err = prove(queuetypes.StoreKey, queuetypes.ConnectionKey(chainID)); err != nil {
		return nil, err
	}
	if err = connection.Unmarshal(msg.Connection.Value); err != nil {
		return nil, err
	}
	if client, err = hub.ClientState(chain.AtHeight(ctx, height-1), connection.ClientID); err != nil {
		return nil, err
	}
	if msg.ClientState, err = prove(exported.StoreKey, host.FullClientStateKey(connection.ClientID)); err != nil {
		return nil, err
	}
	msg.ConsensusState, err = prove(exported.StoreKey, host.FullConsensusStateKey(connection.ClientID, client.LatestHeight))
	return msg, err
}
