package node

import (
	"github.com/missive-zone/missive/pkg/xmtppb/messageapi"
	"github.com/missive-zone/missive/services/internal/readapi"
)

// routes returns the JSON routes of all that the node serves.
func routes(readOnly bool) map[string]string {
	routes := readapi.Routes()
	if !readOnly {
		routes["/mls/v2/submit-misbehavior-report"] = messageapi.MisbehaviorApi_SubmitMisbehaviorReport_FullMethodName
		routes["/mls/v2/query-misbehavior-reports"] = messageapi.MisbehaviorApi_QueryMisbehaviorReports_FullMethodName
	}
	return routes
}
