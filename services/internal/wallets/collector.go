package wallets

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/envelope"
	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/services/internal/ratelimit"
	"github.com/missive-zone/missive/x/ordering/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

const (
	// collectTimeout lets a node pass over two silent RPCs.
	collectTimeout = 3 * rpcTimeout
	// The nodes take all of a gateway's clients for one caller, so each is held to a part of what they allow.
	clientPerSecond, clientBurst = 5, 100
	// maxReasons bounds the nodes that an error names.
	maxReasons = 3
)

// Witness is an enabled node.
type Witness struct {
	ID        uint32
	PublicKey []byte
	Attest    func(context.Context, *types.AttestWalletsRequest) (*types.AttestWalletsResponse, error)
}

// Remote returns the Attest of a node at the end of a connection.
func Remote(client types.AttesterClient) func(context.Context, *types.AttestWalletsRequest) (*types.AttestWalletsResponse, error) {
	return func(ctx context.Context, request *types.AttestWalletsRequest) (*types.AttestWalletsResponse, error) {
		return client.AttestWallets(ctx, request)
	}
}

// Ledger reports whether a signature is in an update that the chain has ordered.
type Ledger func(context.Context, identity.ContractSignature) (bool, error)

// Collector gathers attestations for whoever submits to the chain.
type Collector struct {
	chainID   string
	witnesses func() []Witness
	vouched   Ledger
	limiter   *ratelimit.Limiter
}

// NewCollector returns a collector that asks the nodes that witnesses lists at the time.
func NewCollector(chainID string, witnesses func() []Witness, vouched Ledger) *Collector {
	return &Collector{chainID: chainID, witnesses: witnesses, vouched: vouched, limiter: ratelimit.New(clientPerSecond, clientBurst)}
}

// Attest returns what the chain needs to order an envelope, which is nil unless
// a smart contract wallet has signed it. Its errors are gRPC statuses.
func (c *Collector) Attest(ctx context.Context, client *envelope.Client) (*types.WalletAttestation, error) {
	if client.Kind != envelope.KindIdentityUpdate {
		return nil, nil
	}
	claims, err := claimsOf(ctx, client.Payload)
	if len(claims) == 0 {
		return nil, err
	}
	// The chain answers a resend by itself, whatever has become of the wallet or its RPC since.
	if resent, _ := c.vouched(ctx, claims[0]); resent {
		return nil, nil
	}
	if !c.limiter.Allow(ratelimit.Address(ctx), len(claims)) {
		return nil, status.Errorf(codes.ResourceExhausted, "one address may publish %d signatures of contract wallets a second, and %d at once", clientPerSecond, clientBurst)
	}
	return c.collect(ctx, &types.AttestWalletsRequest{IdentityUpdate: client.Payload, Expires: time.Now().Add(attestationLife).Unix()})
}

// attestingAtOnce is how many updates of one publish the nodes are asked about at the same time.
const attestingAtOnce = 8

// AttestAll is Attest for the envelopes of a publish, of which none waits for the one before it.
func (c *Collector) AttestAll(ctx context.Context, clients []*envelope.Client) ([]*types.WalletAttestation, error) {
	all := make([]*types.WalletAttestation, len(clients))
	attesting, ctx := errgroup.WithContext(ctx)
	attesting.SetLimit(attestingAtOnce)
	for i, client := range clients {
		if client.Kind == envelope.KindIdentityUpdate {
			attesting.Go(func() (err error) {
				all[i], err = c.Attest(ctx, client)
				return err
			})
		}
	}
	return all, attesting.Wait()
}

type answer struct {
	node      uint32
	signature []byte
	err       error
}

// collect asks all nodes at once, and waits for no more of them than it must.
func (c *Collector) collect(ctx context.Context, request *types.AttestWalletsRequest) (*types.WalletAttestation, error) {
	ctx, cancel := context.WithTimeout(ctx, collectTimeout)
	defer cancel()
	witnesses := c.witnesses()
	answers := make(chan answer, len(witnesses))
	for _, w := range witnesses {
		go func() { answers <- c.hear(ctx, w, request) }()
	}
	attestation, needed := &types.WalletAttestation{Expires: request.Expires}, registrytypes.Majority(len(witnesses))
	var reasons []string
	invalid := 0
	for range witnesses {
		a := <-answers
		if a.err == nil {
			if attestation.Signatures = append(attestation.Signatures, a.signature); len(attestation.Signatures) == needed {
				return attestation, nil
			}
			continue
		}
		reason := fmt.Sprintf("node %d: %.200s", a.node, status.Convert(a.err).Message())
		switch status.Code(a.err) {
		case codes.InvalidArgument:
			// It is invalid only if no majority could sign it, whoever else came back.
			if invalid++; invalid > len(witnesses)-needed {
				return nil, status.Errorf(codes.InvalidArgument, "invalid signature of a smart contract wallet: %s", reason)
			}
		case codes.Unimplemented:
			reason = fmt.Sprintf("node %d runs a release that cannot attest", a.node)
		}
		reasons = append(reasons, reason)
	}
	slices.Sort(reasons)
	return nil, status.Errorf(codes.Unavailable, "%d of the %d nodes attested to the smart contract wallet's signature, and it takes %d; publishing again is safe: %s",
		len(attestation.Signatures), len(witnesses), needed, strings.Join(reasons[:min(len(reasons), maxReasons)], "; "))
}

func (c *Collector) hear(ctx context.Context, w Witness, request *types.AttestWalletsRequest) answer {
	response, err := w.Attest(ctx, request)
	if err != nil {
		return answer{node: w.ID, err: err}
	}
	key, err := envelope.RecoverKey(types.WalletDigest(c.chainID, request.Expires, request.IdentityUpdate), response.Signature)
	if err != nil || !bytes.Equal(key, w.PublicKey) {
		return answer{node: w.ID, err: errors.New("its signature is not by its registered key")}
	}
	return answer{node: w.ID, signature: response.Signature}
}
