package billing

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/missive-zone/missive/client/chain"
	payertypes "github.com/missive-zone/missive/x/payer/types"
	registrytypes "github.com/missive-zone/missive/x/registry/types"
)

// Once a majority has signed, the rest get as long again, within these bounds.
const shortestRollCall, longestRollCall = time.Second, 5 * time.Second

// collect asks all peers at once to sign a message's report. It fails without a majority.
func (p *plan) collect(ctx context.Context, msg *payertypes.MsgSettle, wide bool) error {
	digest, began := msg.Report.Digest(p.cfg.Chain.ChainID()), time.Now()
	own, err := payertypes.SignReport(p.cfg.NodeID, p.cfg.Key, digest)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, p.timeout)
	defer cancel()
	type answer struct {
		node      uint32
		signature payertypes.NodeSignature
		err       error
	}
	answers, request := make(chan answer), &payertypes.SignReportRequest{Report: msg.Report, Proposer: own}
	for _, node := range p.nodes {
		if node.Id != p.cfg.NodeID {
			go func() {
				signature, err := p.ask(ctx, node, request, digest)
				answers <- answer{node.Id, signature, err}
			}()
		}
	}

	msg.Signatures, msg.RollCall = []payertypes.NodeSignature{own}, p.view.reportPayers > 0
	needed := payertypes.Majority(len(p.nodes))
	var refusals []string
	for range len(p.nodes) - 1 {
		a := <-answers
		if a.err != nil {
			refusals = append(refusals, fmt.Sprintf("node %d: %s", a.node, chain.Reason(a.err)))
			// A node of version 1 can neither sign a wide report nor claim its share of one.
			msg.RollCall = msg.RollCall && (!wide || status.Code(a.err) != codes.InvalidArgument)
			continue
		}
		if msg.Signatures = append(msg.Signatures, a.signature); len(msg.Signatures) == needed {
			var wait time.Duration
			if msg.RollCall {
				wait = min(max(time.Since(began), shortestRollCall), longestRollCall)
			}
			defer time.AfterFunc(wait, cancel).Stop()
		}
	}
	if len(msg.Signatures) < needed {
		return fmt.Errorf("%d of the %d signatures needed (%s)", len(msg.Signatures), needed, strings.Join(refusals, "; "))
	}
	return nil
}

func (b *Biller) ask(ctx context.Context, node registrytypes.Node, request *payertypes.SignReportRequest, digest common.Hash) (payertypes.NodeSignature, error) {
	conn, err := b.cfg.Dial(node.Id)
	if err != nil {
		return payertypes.NodeSignature{}, err
	}
	response, err := payertypes.NewBillingClient(conn).SignReport(ctx, request)
	if err != nil {
		return payertypes.NodeSignature{}, err
	}
	if response.Signature.NodeId != node.Id {
		return payertypes.NodeSignature{}, errors.New("it answered under another id")
	}
	return response.Signature, response.Signature.Verify(node.PublicKey, digest)
}
