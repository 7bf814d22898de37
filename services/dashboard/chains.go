package dashboard

import (
	"context"
	"strings"
	"time"

	"github.com/cosmos/cosmos-sdk/types/query"

	"github.com/missive-zone/missive/client/chain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// The most rows shown for one chain.
const (
	maxConnections = 100
	maxCredits     = 500
)

type chainState struct {
	ID string `json:"id"`
	// Error says why the rest is missing or incomplete.
	Error       string       `json:"error,omitempty"`
	Height      int64        `json:"height"`
	BlockTime   time.Time    `json:"block_time"`
	Validators  int          `json:"validators"`
	Connections []connection `json:"connections"`
	Credits     []credit     `json:"credits"`
	// Truncated is set when the chain has more connections or credits than are shown.
	Truncated bool `json:"truncated,omitempty"`
}

type connection struct {
	Peer         string    `json:"peer"`
	State        string    `json:"state"`
	Standby      bool      `json:"standby,omitempty"`
	Sent         uint64    `json:"sent"`
	OutLength    uint64    `json:"out_length"`
	InLength     uint64    `json:"in_length"`
	ClientStatus string    `json:"client_status"`
	ExpiresAt    time.Time `json:"expires_at"`
}

// credit keeps amounts as text: they can be larger than JavaScript's numbers.
type credit struct {
	Peer      string `json:"peer"`
	Denom     string `json:"denom"`
	Available string `json:"available"`
	Unlimited bool   `json:"unlimited,omitempty"`
	In        string `json:"in"`
	Out       string `json:"out"`
	Escrow    string `json:"escrow"`
	Disputed  string `json:"disputed"`
}

func readChain(ctx context.Context, c *chain.Client) chainState {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s := chainState{ID: c.ChainID(), Connections: []connection{}, Credits: []credit{}}
	for _, read := range []func(context.Context, *chain.Client) error{s.readHead, s.readConnections, s.readCredits} {
		if err := read(ctx, c); err != nil {
			s.Error = chain.Reason(err)
			break
		}
	}
	return s
}

func (s *chainState) readHead(ctx context.Context, c *chain.Client) error {
	if err := c.Ping(ctx); err != nil {
		return err
	}
	head, err := c.RPC().Commit(ctx, nil)
	if err != nil {
		return err
	}
	if head.Header != nil && head.Commit != nil {
		s.Height, s.BlockTime, s.Validators = head.Height, head.Time, len(head.Commit.Signatures)
	}
	return nil
}

func (s *chainState) readConnections(ctx context.Context, c *chain.Client) error {
	queue := queuetypes.NewQueryClient(c)
	page, err := queue.Connections(ctx, &queuetypes.QueryConnectionsRequest{Pagination: &query.PageRequest{Limit: maxConnections}})
	if err != nil {
		return err
	}
	s.Truncated = len(page.Pagination.GetNextKey()) > 0
	for _, listed := range page.Connections {
		status, err := queue.Status(ctx, &queuetypes.QueryStatusRequest{ChainId: listed.ChainID})
		if err != nil {
			return err
		}
		s.Connections = append(s.Connections, connection{
			Peer:         listed.ChainID,
			State:        strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(status.Connection.State.String(), "CONNECTION_STATE_"), "_", " ")),
			Standby:      status.Connection.Standby,
			Sent:         status.Connection.OutNext - 1,
			OutLength:    status.OutLength,
			InLength:     status.InLength,
			ClientStatus: strings.ToLower(status.ClientStatus),
			ExpiresAt:    status.ClientExpiresAt,
		})
	}
	return nil
}

func (s *chainState) readCredits(ctx context.Context, c *chain.Client) error {
	page, err := credittypes.NewQueryClient(c).Accounts(ctx, &credittypes.QueryAccountsRequest{Pagination: &query.PageRequest{Limit: maxCredits}})
	if err != nil {
		return err
	}
	s.Truncated = s.Truncated || len(page.Pagination.GetNextKey()) > 0
	for _, row := range page.Credits {
		books := row.Account
		s.Credits = append(s.Credits, credit{
			Peer: books.ChainID, Denom: books.Denom, Available: row.Available.String(), Unlimited: row.Unlimited,
			In: books.TotalIn.String(), Out: books.TotalOut.String(), Escrow: books.Escrow.String(), Disputed: books.Disputed.String(),
		})
	}
	return nil
}
