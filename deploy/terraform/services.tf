# A service for each role, and two tasks that are run by hand: `migrate` and `admin`.

locals {
  port = 8000

  commands = {
    api         = ["bridge", "serve", "--role", "api", "--host", "0.0.0.0", "--port", tostring(local.port)]
    relay       = ["bridge", "serve", "--role", "relay"]
    sync        = ["bridge", "serve", "--role", "sync"]
    leads       = ["bridge", "serve", "--role", "leads"]
    outbound    = ["bridge", "serve", "--role", "outbound"]
    maintenance = ["bridge", "serve", "--role", "maintenance"]
    migrate     = ["bridge", "migrate"]
    # A place for a shell, so that what commands take and print stays out of logs and CloudTrail.
    admin = ["sleep", "14400"]
  }

  # Whose permissions and secrets each task has.
  roles_of_task = {
    for task in keys(local.commands) :
    task => task == "api" && var.tick_routes ? tolist(["api", "relay", "sync"]) : tolist([task])
  }

  environment = {
    AWS_REGION                      = local.region
    BRIDGE_DATABASE_URL             = local.database_url
    BRIDGE_ENCRYPTION_KEYS_SECRET   = aws_secretsmanager_secret.keyring.arn
    BRIDGE_PUBLIC_URL               = "https://${var.domain}"
    BRIDGE_TRUSTED_PROXIES          = join(",", data.aws_subnet.public[*].cidr_block)
    BRIDGE_EVENT_BUS                = aws_cloudwatch_event_bus.this.name
    BRIDGE_CANVAS_SYNC_QUEUE        = aws_sqs_queue.source["sync"].name
    BRIDGE_LEADS_QUEUE              = aws_sqs_queue.source["leads"].name
    BRIDGE_OUTBOUND_QUEUE           = aws_sqs_queue.source["outbound"].name
    BRIDGE_QUEUE_VISIBILITY_SECONDS = local.visibility_seconds
    BRIDGE_CANVAS_FHIR_URL          = var.canvas.fhir_url
    BRIDGE_CANVAS_TOKEN_URL         = var.canvas.token_url
    BRIDGE_CANVAS_CLIENT_ID         = var.canvas.client_id
    # Alarms read `status.snapshot`, which is logged at this level.
    BRIDGE_LOG_LEVEL = "info"
  }
}

resource "aws_ecs_cluster" "this" {
  #checkov:skip=CKV_AWS_223:A shell's transcript would hold secrets and patient data. CloudTrail records who opened it.
  name = var.name

  setting {
    name  = "containerInsights"
    value = "enabled"
  }

  configuration {
    execute_command_configuration {
      logging = "NONE"
    }
  }
}

resource "aws_cloudwatch_log_group" "service" {
  name              = "/${var.name}/service"
  kms_key_id        = aws_kms_key.monitoring.arn
  retention_in_days = var.log_days
}

resource "aws_ecs_task_definition" "this" {
  for_each = local.commands

  family                   = "${var.name}-${each.key}"
  requires_compatibilities = ["FARGATE"]
  network_mode             = "awsvpc"
  cpu                      = var.task_size.cpu
  memory                   = var.task_size.memory
  execution_role_arn       = aws_iam_role.execution[each.key].arn
  task_role_arn            = aws_iam_role.task[each.key].arn

  container_definitions = jsonencode([{
    name         = "bridge"
    image        = var.image
    command      = each.value
    essential    = true
    portMappings = [for port in [local.port] : { containerPort = port } if each.key == "api"]
    environment  = [for name, value in merge(var.settings, local.environment) : { name = name, value = tostring(value) }]
    secrets      = [for name, arn in local.secrets_of_task[each.key] : { name = name, valueFrom = arn }]
    # A new password makes a new revision, and so restarts the tasks.
    dockerLabels = { database-password-version = tostring(var.database_password_version) }
    # SIGTERM waits 25 s for requests, and as long again for background work.
    stopTimeout = 60

    # The agent behind a shell writes to the root file system.
    readonlyRootFilesystem = each.key != "admin"
    linuxParameters = {
      initProcessEnabled = true
      capabilities       = { drop = [for capability in ["ALL"] : capability if each.key != "admin"] }
    }

    logConfiguration = {
      logDriver = "awslogs"
      options = {
        awslogs-group         = aws_cloudwatch_log_group.service.name
        awslogs-region        = local.region
        awslogs-stream-prefix = each.key
      }
    }
  }])

  depends_on = [aws_iam_role_policy.execution, aws_iam_role_policy.task]
}

resource "aws_ecs_service" "this" {
  for_each = var.task_counts

  name            = each.key
  cluster         = aws_ecs_cluster.this.id
  task_definition = aws_ecs_task_definition.this[each.key].arn
  desired_count   = var.paused ? 0 : each.value
  launch_type     = "FARGATE"
  propagate_tags  = "SERVICE"

  health_check_grace_period_seconds = each.key == "api" ? 60 : null

  deployment_circuit_breaker {
    enable   = true
    rollback = true
  }

  network_configuration {
    subnets          = var.private_subnet_ids
    security_groups  = [aws_security_group.tasks.id]
    assign_public_ip = false
  }

  dynamic "load_balancer" {
    for_each = each.key == "api" ? [aws_lb_target_group.api.arn] : []

    content {
      target_group_arn = load_balancer.value
      container_name   = "bridge"
      container_port   = local.port
    }
  }

  # ECS refuses a target group that no listener uses yet.
  depends_on = [aws_lb_listener.https]
}
