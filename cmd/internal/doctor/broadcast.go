package doctor

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"slices"
	"sync"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	dcrsecp256k1 "github.com/decred/dcrd/dcrec/secp256k1/v4"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/payer"
	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/pkg/xmtppb/metadataapi"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// broadcast checks a node's or a gateway's place among the broadcast nodes. The key may be nil.
func (e *exam) broadcast(ctx context.Context, f serviceFile, c *liveChain, key *secp256k1.PrivKey) {
	registry, err := broadcast.Registry(ctx, c)
	if e.failed("peers", err) {
		return
	}
	if trust, err := broadcast.TrustFile(f.caFile); !e.failed("peers", err) {
		e.nodes(ctx, slices.DeleteFunc(slices.Clone(registry), func(n registrytypes.Node) bool { return !n.Enabled }), trust)
	}
	switch {
	case key == nil:
	case f.kind == "gateway":
		e.deposit(ctx, c, key)
	default:
		e.registration(registry, key)
	}
}

func (e *exam) nodes(ctx context.Context, enabled []registrytypes.Node, trust *tls.Config) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	failures := make([]error, len(enabled))
	var asking sync.WaitGroup
	for i, n := range enabled {
		asking.Go(func() {
			conn, err := broadcast.Dial(n.Url, trust)
			if err == nil {
				defer conn.Close()
				_, err = metadataapi.NewMetadataApiClient(conn).GetSyncCursor(ctx, &metadataapi.GetSyncCursorRequest{})
			}
			failures[i] = err
		})
	}
	asking.Wait()
	for i, err := range failures {
		if err != nil {
			e.fail("peers", health.AdviceNodeAway,
				"node %d does not answer at %s: %s", enabled[i].Id, enabled[i].Url, status.Convert(err).Message())
		}
	}
	switch {
	case len(enabled) == 0:
		e.fail("peers", "Have the authority send `missived tx registry add-node`.", "the chain has no enabled broadcast node")
	case !slices.ContainsFunc(failures, func(err error) bool { return err != nil }):
		e.pass("peers", "all %d broadcast nodes answer", len(enabled))
	}
}

func (e *exam) registration(registry []registrytypes.Node, key *secp256k1.PrivKey) {
	public := dcrsecp256k1.PrivKeyFromBytes(key.Key).PubKey().SerializeUncompressed()
	switch i := slices.IndexFunc(registry, func(n registrytypes.Node) bool { return bytes.Equal(n.PublicKey, public) }); {
	case i < 0:
		e.fail("keys", fmt.Sprintf("Have the authority send `missived tx registry add-node OWNER %x URL`, or correct key_file.", public), "no registered node has its key")
	case !registry[i].Enabled:
		e.fail("keys", fmt.Sprintf("See `missived query registry equivocations`. The authority can send `missived tx registry enable-node %d`.", registry[i].Id), "node %d is disabled", registry[i].Id)
	default:
		e.pass("keys", "it is node %d, at %s", registry[i].Id, registry[i].Url)
	}
}

func (e *exam) deposit(ctx context.Context, c *liveChain, key *secp256k1.PrivKey) {
	address, err := payertypes.PayerOf(key.PubKey())
	if e.failed("funds", err) {
		return
	}
	params, err := payertypes.NewQueryClient(c).Params(ctx, &payertypes.QueryParamsRequest{})
	if e.failed("funds", err) {
		return
	}
	if !params.Params.Charging {
		e.pass("funds", "messages are free")
		return
	}
	statement, err := payer.Read(ctx, c, address)
	if e.failed("funds", err) {
		return
	}
	left := statement.Available.QuoRaw(fee.UnitsPerCoin).String() + statement.Denom
	if health.LowDeposit(statement.Available, params.Params.Rates.Message) {
		e.fail("funds", fmt.Sprintf("Run `missived tx payer deposit %s AMOUNT`.", statement.Payer), "its deposit of %s pays for under %d messages", left, health.LowMessages)
		return
	}
	e.pass("funds", "its deposit has %s", left)
}
