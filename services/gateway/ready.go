package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/ethereum/go-ethereum/crypto"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/pkg/fee"
	"github.com/missive-zone/missive/services/internal/fitness"
	"github.com/missive-zone/missive/services/service"
	payertypes "github.com/missive-zone/missive/x/payer/types"
)

const (
	// questionTimeout is how long a node may take to say how it is.
	questionTimeout = 20 * time.Second
	// usualBytes is the size of the message that the payer must be able to pay for.
	usualBytes = 1 << 10
)

// watchReadiness adds all checks but the store's, and keeps them current until ctx ends.
func (g *gateway) watchReadiness(ctx context.Context, rt *service.Runtime, serverTLS *tls.Config) {
	current := fitness.Watch(g.submitter.Signer.Client().Health)
	rt.ReadyWhen("chain", func(context.Context) error { return cmp.Or(current.Err(), *g.chainErr.Load()) })
	rt.ReadyWhen("tls", func(context.Context) error { return fitness.Certificate(serverTLS, time.Now()) })
	able := fitness.Watch(func(ctx context.Context) error {
		if err := g.anyNode(ctx, takesPublishes); err != nil {
			return fmt.Errorf("no node in reach takes publishes; each one's /readyz says why: %w", err)
		}
		return nil
	})
	rt.ReadyWhen("nodes", func(context.Context) error {
		if len(g.nodes.advertised()) == 0 {
			return fmt.Errorf("none of the %d enabled nodes is reachable", g.nodes.size())
		}
		return able.Err()
	})
	writes := fitness.Writes(rt, func(ctx context.Context) error { return cmp.Or(g.submitter.Check(ctx), g.checkDeposit(ctx)) })
	for _, run := range []func(context.Context) error{current.Run, able.Run, writes} {
		g.nodes.tasks.Go(func() { _ = run(ctx) }) // It ends only with ctx.
	}
}

// anyNode succeeds if ask does for one node, since a publish tries them all. It
// turns to the next as soon as one has failed or is slow.
func (g *gateway) anyNode(ctx context.Context, ask func(context.Context, *node) error) error {
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	nodes := g.nodes.inTurn(g.nodes.reachable())
	answers, failure := make(chan error, len(nodes)), errors.New("no node is reachable")
	for asked, answered := 0, 0; answered < len(nodes); {
		if asked < len(nodes) {
			n := nodes[asked]
			asked++
			go func() { answers <- ask(ctx, n) }()
		}
		select {
		case err := <-answers:
			if answered++; err == nil {
				return nil
			} else if !errors.Is(failure, errUnfunded) {
				failure = err
			}
		case <-time.After(time.Second):
		}
	}
	return failure
}

func takesPublishes(ctx context.Context, n *node) error {
	answer, err := n.health.Check(ctx, &grpc_health_v1.HealthCheckRequest{})
	switch {
	// A proxy before a node may pass on only the calls that it knows.
	case answer.GetStatus() == grpc_health_v1.HealthCheckResponse_SERVING, status.Code(err) == codes.Unimplemented:
		return nil
	case err != nil:
		return fmt.Errorf("node %d: %s", n.Id, status.Convert(err).Message())
	}
	return fmt.Errorf("node %d is not ready", n.Id)
}

var errUnfunded = errors.New("the payer is out of funds")

// checkDeposit asks the nodes, as the chain knows of no fee that is not settled yet.
func (g *gateway) checkDeposit(ctx context.Context) error {
	rates := g.rates.Load()
	if rates == nil || rates.Base(usualBytes) == 0 {
		g.funds.deposit.set(math.NaN(), "")
		return nil
	}
	payer := crypto.PubkeyToAddress(g.key.PublicKey)
	return g.anyNode(ctx, func(ctx context.Context, n *node) error {
		books, err := n.billing.Unsettled(ctx, &payertypes.UnsettledRequest{Payer: payer.Hex()})
		if status.Code(err) == codes.Unimplemented {
			return nil
		} else if err != nil {
			return fmt.Errorf("cannot ask node %d what the payer owes: %s", n.Id, status.Convert(err).Message())
		}
		left := available(books)
		if g.funds.deposit.set(max(left, 0)/fee.UnitsPerCoin, *g.feeDenom.Load()); left < float64(rates.Base(usualBytes)) {
			_ = g.funds.deposit.ranOut() // Nobody is to be told but the operator.
			return fmt.Errorf("%w: after unsettled fees, %s cannot pay for a message of %d bytes; fund it with `missived tx payer deposit`",
				errUnfunded, payertypes.FormatPayer(payer), usualBytes)
		}
		return nil
	})
}

// available returns what is left of a deposit, in fee units. It does not trust a node to have filled in its answer.
func available(books *payertypes.UnsettledResponse) float64 {
	if books.Account.Balance.IsNil() || books.Account.Withdrawing.IsNil() {
		return 0
	}
	return toFloat(books.Account.Balance) - toFloat(books.Account.Withdrawing) - float64(books.Usage.Fee)
}
